-- The filter fields. Every declared scalar and part is given its `proto_field`, and flags their `bit_fields`.
local View = require("view")
local derived = require("derived")
local layouts = require("layouts")
local tables = require("tables")

local fields = {all = {}, counters = {}}
local made = {}

local function sorted_keys(map)
  local keys = {}
  for key in pairs(map) do keys[#keys + 1] = key end
  table.sort(keys)
  return keys
end

-- One filter may be registered several times, so that each use of its name has the right value names or mask.
local function define(variant, kind, name, label, ...)
  local key = name .. " " .. variant
  if not made[key] then
    made[key] = ProtoField[kind]("avdecc." .. name, label or name, ...)
    table.insert(fields.all, made[key])
  end
  return made[key]
end

local function declare_flags(scalar)
  scalar.bit_fields = {}
  for index, mask in ipairs(sorted_keys(scalar.names)) do
    local flag = scalar.names[mask]
    local label = tables.milan_names[flag] and flag .. " (Milan: " .. tables.milan_names[flag] .. ")" or flag
    scalar.bit_fields[index] = define(scalar.bits .. ":" .. mask, "bool", scalar.name .. "." .. flag:lower(), label,
      scalar.bits, nil, mask)
  end
end

local function declare(member)
  local kind = tables.filter_types[member.name]
  member.filter_type = kind
  if kind:find("^uint") then
    local radix, coded = View.IN_HEX[member.kind] and base.HEX or base.DEC, member.kind == "enum"
    member.proto_field = define(coded and member.enum or radix, kind, member.name, nil, radix,
      coded and member.names or nil)
  else
    member.proto_field = define("", kind, member.name)
  end
  if member.kind == "flags" then declare_flags(member) end
end

local function declare_layout(layout)
  for _, shape in ipairs(layout.shapes) do
    for _, field in ipairs(shape.fields) do declare(field) end
    for _, part in ipairs(shape.parts or {}) do declare(part.item or part) end
  end
end

-- Wireshark 4.0 looks a value's name up in only the first of a filter's registrations, so AEM's come first.
declare_layout(layouts[tables.aecp_messages[0]])
for _, name in ipairs(sorted_keys(layouts)) do declare_layout(layouts[name]) end

local function declare_counters(names)
  for position = 0, 31 do
    local name = derived.counter_name(names, position)
    fields.counters[name] = define("", "uint32", "counters." .. name:lower(), name,
      name:find("^SIGNAL") and base.HEX or base.DEC)
  end
end

for _, code in ipairs(sorted_keys(tables.counter_names)) do declare_counters(tables.counter_names[code]) end
declare_counters(tables.early_milan_counter_names)

fields.signal_presence = define("", "uint32", "signal_presence")
fields.fc_status = define("", "uint32", "fc_status", nil, base.DEC, tables.enums.FastConnectStatus)
fields.acmp_status = define("AcmpStatus", "uint32", "acmp_status", nil, base.DEC, tables.enums.AcmpStatus)
fields.extension = define("", "bytes", "extension")
fields.trailing = define("", "bytes", "trailing")

fields.pdu_name = define("", "string", "pdu_name")
fields.status_name = define("", "string", "status_name")
fields.entity = define("", "uint64", "entity", nil, base.HEX)
fields.entity_label = define("", "string", "entity_label")
fields.builtin = define("", "none", "builtin")
fields.response_in = define("", "framenum", "response_in", nil, base.NONE, frametype.RESPONSE)
fields.response_to = define("", "framenum", "response_to", nil, base.NONE, frametype.REQUEST)
fields.response_time = define("", "relative_time", "response_time")
fields.retry_in = define("", "framenum", "retry_in")
fields.retry_of = define("", "framenum", "retry_of")
fields.copy_of = define("", "framenum", "copy_of")

return fields
