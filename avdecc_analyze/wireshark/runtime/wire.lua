-- Values out of a PDU's bytes. Offsets count from 0, and a span ends before its `stop`.
--
-- Lua 5.2 has neither integers nor bit operators, and 5.4 has no bit32, so bits are taken by arithmetic. A whole
-- number of more than 32 bits stays a string of bytes, as addresses and text do.
local byte, floor, format, sub = string.byte, math.floor, string.format, string.sub

local wire = {}

-- The bytes that are present of a span, as an unsigned number.
local function uint(data, at, stop)
  local value = 0
  for index = at + 1, math.min(stop, #data) do value = value * 256 + byte(data, index) end
  return value
end
wire.uint = uint

-- A function that reads the scalar from the record or the array's item that starts at `start`.
function wire.reader(scalar)
  local first, stop, divisor, modulus = scalar.first + 1, scalar.stop, scalar.divisor, scalar.modulus
  local signed, format_code = scalar.kind == "int", scalar.bits == 32 and ">f" or ">d"
  if scalar.kind == "float" then
    return function(data, start) return (Struct.unpack(format_code, sub(data, start + first, start + stop))) end
  elseif scalar.bits > 32 then
    return function(data, start) return sub(data, start + first, start + stop) end
  elseif stop - first < 2 and not signed then -- Most fields.
    return function(data, start)
      local value, low = byte(data, start + first, start + stop)
      if low then value = value * 256 + low end
      return divisor and floor(value / divisor) % modulus or value
    end
  end
  return function(data, start)
    local value = uint(data, start + first - 1, start + stop)
    if divisor then return floor(value / divisor) % modulus end
    return signed and byte(data, start + first) > 127 and floor(value - 2 ^ scalar.bits) or value
  end
end

-- A field's value and its declaration; nothing if the record lacks it or it was cut off.
function wire.get(record, name)
  local field, at = record.shape.by_name[name], record.at
  if field and at + field.stop <= record.present then return field.read(record.data, at), field end
end

-- The record that a variant or a payload holds.
function wire.inner(record, name)
  local part = record.parts[name]
  return part and part.record
end

-- Whether the one bit that `mask` has is set.
function wire.has(value, mask)
  return floor(value / mask) % 2 == 1
end

local DIGITS = {}
for value = 0, 255 do DIGITS[string.char(value)] = format("%02x", value) end

function wire.hex(bytes)
  return (bytes:gsub(".", DIGITS))
end

-- Text ends at its first zero byte.
function wire.terminated(bytes)
  local zero = bytes:find("\0", 1, true)
  return zero and bytes:sub(1, zero - 1) or bytes
end

function wire.is_zero(value)
  return value == 0 or (type(value) == "string" and not value:find("[\1-\255]"))
end

-- The second bytes that keep these lead bytes from making overlong forms, surrogates or values above U+10FFFF.
local SECOND = {[0xE0] = {0xA0, 0xBF}, [0xED] = {0x80, 0x9F}, [0xF0] = {0x90, 0xBF}, [0xF4] = {0x80, 0x8F}}
local CONTINUATION = {0x80, 0xBF}

-- How many bytes the sequence at `index` takes, and whether they make a character.
local function sequence(bytes, index)
  local lead = byte(bytes, index)
  if lead < 0xC2 or lead > 0xF4 then return 1, lead < 0x80 end
  local length, allowed = lead < 0xE0 and 2 or lead < 0xF0 and 3 or 4, SECOND[lead] or CONTINUATION
  for taken = 1, length - 1 do
    local value = byte(bytes, index + taken) or 0
    if value < allowed[1] or value > allowed[2] then return taken, false end
    allowed = CONTINUATION
  end
  return length, true
end

-- A text field as valid UTF-8, and the offset of the first byte that had to be replaced.
function wire.utf8(bytes)
  bytes = wire.terminated(bytes)
  if not bytes:find("[\128-\255]") then return bytes end
  local pieces, index, fault = {}, 1, nil
  while index <= #bytes do
    local length, valid = sequence(bytes, index)
    pieces[#pieces + 1] = valid and bytes:sub(index, index + length - 1) or "\239\191\189"
    if not valid then fault = fault or index - 1 end
    index = index + length
  end
  return table.concat(pieces), fault
end

return wire
