-- Only what every Lua from 5.1 to 5.4 has: Wireshark has been built with each of them.
std = "min"
max_line_length = 120
read_globals = {
  "apply_filter", "base", "browser_open_data_file", "Dir", "DissectorTable", "Dumper", "expert", "Field",
  "FileHandler", "frametype", "gui_enabled", "Int64", "Listener", "MENU_TOOLS_UNSORTED", "NSTime", "Pref", "Proto",
  "ProtoExpert", "ProtoField", "redissect_packets", "register_filehandler", "register_menu", "register_postdissector",
  "retap_packets", "set_filter", "set_plugin_info", "Struct", "TextWindow", "UInt64", "wtap_pcap_file_type_subtype",
}
