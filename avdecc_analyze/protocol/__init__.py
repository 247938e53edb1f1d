"""The AVDECC wire format as data: bytes to typed records and back, with no state and no judgement.

`codec` decodes and encodes, `present` turns records into text, JSON and trees, and `layout` describes the
declarations to whatever else derives from them.
"""
