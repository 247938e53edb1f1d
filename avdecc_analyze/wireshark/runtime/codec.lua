-- Bytes to a PDU: which layout it has, and whether its length holds. The twin of protocol/codec.py.
local Reader = require("reader")
local layouts = require("layouts")
local tables = require("tables")
local wire = require("wire")
local words = require("words")

local HEADER_SIZE = 12 -- What control_data_length does not count.
local BODY = 22 -- Where an AECPDU's addressing ends.
local FROM_LENGTHS = {short = true, long = true, offset = true}

local function layout_of(data, protocol, claimed)
  if protocol ~= "AECP" or #data < 2 then return layouts[tables.pdus[data:byte(1)]] end
  local message = data:byte(2) % 16
  local layout = layouts[tables.aecp_messages[message - message % 2]]
  local mvu = layout.shapes[1].by_name.protocol_id
    and wire.hex(data:sub(BODY + 1, math.min(BODY + 6, claimed))) == tables.mvu.protocol_id
  return mvu and layouts[tables.mvu.layout] or layout
end

-- What control_data_length should have been, if it is not that.
local function expected_length(layout, protocol, claimed)
  if protocol == "AECP" then
    local least = layout.shapes[1].size
    return claimed < least and "at least " .. least - HEADER_SIZE
  end
  local legal = {}
  for index, shape in ipairs(layout.shapes) do
    if shape.size == claimed then return nil end
    legal[index] = shape.size - HEADER_SIZE
  end
  return table.concat(legal, " or ")
end

-- Where the PDU ends.
local function measure(reader, layout, protocol, claimed, on_wire)
  local length, limit = claimed - HEADER_SIZE, math.min(claimed, on_wire)
  local expected = expected_length(layout, protocol, claimed)
  if #reader.data < 4 then
    limit = on_wire
    if on_wire < 4 then reader:note("short", nil, "the PDU has only %d bytes", on_wire) end
  elseif expected then
    reader:note("length", "control_data_length", "control_data_length is %d, not %s", length, expected)
    if protocol ~= "AECP" then -- Receivers read ADP and ACMP whatever their length says.
      limit = math.min(math.max(claimed, layout.shapes[1].size), on_wire)
    end
  elseif claimed > on_wire then
    reader:note("overrun", "control_data_length", "control_data_length is %d, but the frame has room for %d", length,
      math.max(on_wire - HEADER_SIZE, 0))
  end
  if #reader.data < limit then
    reader:note("snapped", nil, "the capture holds %d of the PDU's %d bytes", #reader.data, limit)
  end
  return limit
end

local CODES = {"sv", "version", "message_type", "status"}

local function note_reserved(reader, pdu)
  for _, name in ipairs(CODES) do
    local value, field = wire.get(pdu, name)
    local open = name == "status" and pdu.layout.open_status
    if value and not open and not (field.names and field.names[value]) and (field.names or value ~= 0) then
      reader:note("reserved", name, "%s has the reserved value %d", name, value)
    end
  end
end

-- The PDU that starts at the subtype byte of `data`, which had `on_wire` bytes before the capture cut it. Beside
-- what every record has, it has `protocol`, `response`, `problems` and, in a response, the name of its `status`.
return function(data, on_wire, assigned)
  local protocol = tables.enums.Subtype[data:byte(1)]
  local claimed = HEADER_SIZE + wire.uint(data, 2, 4) % 0x800
  local layout, response = layout_of(data, protocol, claimed), (data:byte(2) or 0) % 2 == 1
  local header, body = Reader.new(data), Reader.new(data, response, assigned)
  local limit = measure(header, layout, protocol, claimed, on_wire)
  local doubtful = #header.problems > 0
  local pdu = body:record(layout, 0, limit)
  if pdu.stop < limit then
    pdu.trailing = {{at = pdu.stop, stop = limit}}
    body:note("long", "control_data_length", "control_data_length is %d, but the layout ends at %d",
      limit - HEADER_SIZE, pdu.stop - HEADER_SIZE)
  end
  note_reserved(header, pdu)
  for _, problem in ipairs(body.problems) do
    -- Once the length itself is in doubt, nothing that follows from it is a problem of its own.
    if not (doubtful and FROM_LENGTHS[problem.kind]) then table.insert(header.problems, problem) end
  end
  pdu.protocol, pdu.response, pdu.problems = protocol, response and protocol ~= "ADP", header.problems
  pdu.status = pdu.response and words.code(pdu, "status")
  return pdu
end
