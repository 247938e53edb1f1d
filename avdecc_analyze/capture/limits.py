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
MAX_DICTIONARY_BYTES = 128 << 20  # of memory to unpack xz; `xz -9` needs half of it
MAX_PACKINGS = 3  # archives and compressions, one inside another
MAX_ARCHIVE_MEMBERS = 1000
MAX_HEADERS = 16  # around a frame; one mirror has up to five
MAX_SESSIONS = 256  # of mirrors, and the ports and interfaces that other wrappings name
MAX_DATAGRAMS = 256  # whose IP fragments are awaited
MAX_FRAGMENTS = 64  # of one datagram
MAX_TRAILER_BYTES = 48  # behind the FCS
MAX_SENDERS = 4096  # of which it is remembered whether their frames have an FCS
MAX_TIME = 2**32 * 10**9  # February 2106, where pcap's clock ends
