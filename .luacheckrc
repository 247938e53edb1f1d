-- Only what every Lua from 5.1 to 5.4 has: Wireshark has been built with each of them.
std = "min"
max_line_length = 120
read_globals = {
  "base", "Dissector", "DissectorTable", "expert", "Field", "frametype", "Int64", "NSTime", "Pref", "Proto",
  "ProtoExpert", "ProtoField", "register_postdissector", "set_plugin_info", "Struct", "UInt64",
}
