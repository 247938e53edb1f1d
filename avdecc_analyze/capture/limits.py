"""What a capture may ask of us. Each limit is far above real use; docs/limits.md says what happens past it."""

MAX_BLOCK_BYTES = 16 << 20
MAX_FRAME_BYTES = 256 << 10  # libpcap's largest snap length
MAX_INTERFACES = 1024
MAX_STREAMS = 2048
MAX_OPEN_RUNS = 8192
MAX_RECENT_FRAMES = 4096  # remembered in order to recognise their copies
MAX_WARNINGS = 20
MAX_EXPANSION = 500  # of a compressed file, once it has yielded EXPANSION_GRACE_BYTES
EXPANSION_GRACE_BYTES = 32 << 20
MAX_TIME = 2**32 * 10**9  # February 2106, where pcap's clock ends
