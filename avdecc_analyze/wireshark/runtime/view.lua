-- What a PDU's values mean, in the light of the frames before it. The twin of protocol/nodes.py.
local formats = require("formats")
local memory = require("memory")
local tables = require("tables")
local wire = require("wire")
local words = require("words")

local floor, format, get = math.floor, string.format, wire.get
local NO_ENTITY, NONE = string.rep("\0", 8), {}

local View = {}
View.__index = View

View.IN_HEX = {
  hex = true, flags = true, units = true, string_ref = true, version = true, pair = true,
  eui64 = true, entity_id = true, stream_format = true,
}

function View.new(frame, pdu)
  local entity = get(pdu, "target_entity_id") or get(pdu, "entity_id") or NO_ENTITY
  local milan
  if pdu.protocol == "ACMP" then
    local to_talker = (words.code(pdu, "message_type") or ""):find("_TX_")
    milan = memory.milan(frame, get(pdu, "listener_entity_id") or NO_ENTITY)
      or to_talker and memory.milan(frame, get(pdu, "talker_entity_id") or NO_ENTITY)
  else
    milan = memory.milan(frame, entity)
  end
  local renames = milan and tables.milan_names or NONE
  return setmetatable({frame = frame, entity = entity, milan = milan, renames = renames}, View)
end

-- A whole number of more than 32 bits, as Wireshark's own type.
local function wide(scalar, bytes)
  return (scalar.kind == "int" and Int64 or UInt64).decode(string.rep("\0", 8 - #bytes) .. bytes, false)
end

-- Any value that is a number, as near as Lua can hold it.
function View.number(scalar, value)
  return type(value) == "string" and wide(scalar, value):tonumber() or value
end

local function raw(scalar, value)
  local kind, bytes = scalar.kind, type(value) == "string"
  if kind == "text" then return words.quoted(value) end
  if kind == "mac" then return (wire.hex(value):gsub("..", "%0:", 5)) end
  if kind == "float" then return words.float(value) end
  if View.IN_HEX[kind] then
    return "0x" .. (bytes and wire.hex(value) or format("%0" .. math.ceil(scalar.bits / 4) .. "x", value))
  end
  return tostring(bytes and wide(scalar, value) or value)
end

local function joined(number, symbol)
  return symbol == "" and number or number .. " " .. symbol
end

local MEANINGS = {}

function MEANINGS.enum(self, scalar, value, record)
  local name = scalar.name == "descriptor_type" and record and record.layout.type_name
    or words.name_of(scalar.names, value)
  return self.renames[name] or name
end

function MEANINGS.flags(self, scalar, value, record)
  return table.concat(self:flags(scalar, value, record), " | ")
end

function MEANINGS.eui64(_, scalar, value)
  return scalar.names and scalar.names[wire.hex(value)]
end

function MEANINGS.entity_id(self, _, value)
  return memory.name(self.frame, value)
end

function MEANINGS.stream_format(_, _, value)
  return formats.describe(value)
end

function MEANINGS.sampling_rate(_, _, value)
  return words.sampling_rate(floor(value / 0x20000000), value % 0x20000000)
end

function MEANINGS.version(_, _, value)
  return format("%d.%d.%d.%d", floor(value / 0x1000000), floor(value / 0x10000) % 256, floor(value / 256) % 256,
    value % 256)
end

function MEANINGS.string_ref(self, _, value)
  local offset, index = floor(value / 8), value % 8
  if offset == 0x1FFF or index == 7 then return "no string" end
  return memory.string(self.frame, self.entity, offset, index) or format("string %d at offset %d", index, offset)
end

function MEANINGS.units(_, _, value)
  local power, symbol = words.units(value)
  if power ~= 0 then return joined("10^" .. power, symbol) end
  return symbol == "" and "unitless" or symbol
end

function MEANINGS.pair(_, scalar, value)
  local half = floor(2 ^ (scalar.bits / 2))
  return floor(value / half) .. scalar.unit .. value % half
end

-- What a value stands for, if anything. `units` are those of a control's value.
function View:meaning(scalar, value, record, units)
  local meaning = MEANINGS[scalar.kind]
  if meaning then
    meaning = meaning(self, scalar, value, record)
    return meaning ~= "" and meaning or nil
  elseif scalar.element and units and units ~= 0 then
    local power, symbol = words.units(units)
    return joined(power == 0 and raw(scalar, value) or words.float(View.number(scalar, value) * 10 ^ power), symbol)
  elseif scalar.unit then
    return joined(scalar.factor and format("%g", value * scalar.factor) or raw(scalar, value), scalar.unit)
  end
end

-- A value in the fewest words.
function View:brief(scalar, value, record, units)
  local meaning = self:meaning(scalar, value, record, units)
  if meaning and scalar.kind == "entity_id" and memory.is_shared(self.frame, meaning) then
    return self:text(scalar, value)
  end
  return meaning or raw(scalar, value)
end

-- A value's meaning, and the value itself where that adds something.
function View:text(scalar, value, record, units)
  local meaning, number = self:meaning(scalar, value, record, units), raw(scalar, value)
  if meaning and meaning:match("^[^ ]*") ~= number then return meaning .. " (" .. number .. ")" end
  return meaning or number
end

-- Whether a record's `flags` has the flag of that name.
function View.flag(record, name)
  local value, field = get(record, "flags")
  for mask, each in pairs(field.names) do
    if each == name then return wire.has(value, mask) end
  end
end

-- The draft's REGISTERING_VALID is the bit that shipped as IP_DST_ADDR_VALID, which 48 bytes have no room for.
function View.is_draft_stream_info(record)
  return record.layout.role == "stream_info" and not record.partial and record.shape == record.layout.shapes[1]
    and View.flag(record, "IP_DST_ADDR_VALID")
end

-- The names of the flags that are set, as the record's edition has them.
function View:flags(scalar, value, record)
  local drafts = NONE
  if record and not record.partial and scalar.name:find("flags$") then
    drafts = View.is_draft_stream_info(record) and tables.draft_stream_info_names
      or record.shape.by_name.gptp_domains_offset and tables.draft_interface_names or NONE
  end
  local names = words.flags(scalar.names, value, drafts)
  for index, name in ipairs(names) do names[index] = self.renames[name] or name end
  return names
end

return View
