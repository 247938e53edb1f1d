-- Single values as people read them. The twin of protocol/values.py.
local tables = require("tables")
local wire = require("wire")

local floor, format = math.floor, string.format

local words = {}

function words.name_of(names, value)
  return names[value] or format("UNKNOWN_0x%04x", value)
end

-- The name of the code in a record's field, if it has the field.
function words.code(record, name)
  local value, field = wire.get(record, name)
  return value and words.name_of(field.names, value)
end

-- The names of the bits that are set, lowest first.
function words.flags(names, value, renames)
  local found, mask = {}, 1
  while mask <= value do
    if wire.has(value, mask) then
      local name = words.name_of(names, mask)
      found[#found + 1] = renames[name] or name
    end
    mask = mask * 2
  end
  return found
end

function words.frequency(hz)
  return hz >= 1000 and format("%.9g kHz", hz / 1000) or format("%.6g Hz", hz)
end

function words.sampling_rate(pull, base)
  local ratio, text = tables.pulls[pull], words.frequency(base)
  if not ratio then return text .. ", reserved pull " .. pull end
  return pull == 0 and text or format("%s x %d/%d", text, ratio[1], ratio[2])
end

-- A units field's power of ten and symbol.
function words.units(units)
  local power, code = floor(units / 256), units % 256
  return power > 127 and power - 256 or power, tables.units[code] or format("unit 0x%02x", code)
end

function words.float(value)
  return value ~= value and "nan" or format("%.7g", value)
end

function words.entries(count)
  return count .. (count == 1 and " entry" or " entries")
end

local ESCAPES = {["\t"] = "\\t", ["\n"] = "\\n", ["\r"] = "\\r"}

local function escape_control(character)
  return ESCAPES[character] or format("\\x%02x", character:byte(-1))
end

-- Invisible marks, line separators and changes of direction, all between U+2000 and U+206F.
local function escape_mark(character)
  local code = 0x2000 + character:byte(2) % 64 * 64 + character:byte(3) % 64
  local hidden = code <= 0x200F or (code >= 0x2028 and code <= 0x202F) or (code >= 0x205F and code <= 0x206F)
  return hidden and format("\\u%04x", code)
end

-- A text field in quotes, with whatever a terminal would act on spelt out.
function words.quoted(bytes)
  local text = wire.utf8(bytes):gsub("[\1-\31\127]", escape_control):gsub("\194[\128-\160\173]", escape_control)
  return '"' .. text:gsub("\226[\128\129].", escape_mark) .. '"'
end

return words
