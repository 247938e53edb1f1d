-- Decodes a PDU once for as long as it comes again with only a new sequence_id or available_index, as advertisements,
-- polls and their responses do. That more than halves the time for such traffic.
local View = require("view")
local decode = require("codec")
local layouts = require("layouts")
local memory = require("memory")
local tables = require("tables")

local MAX_PDUS = 2000 -- Then all are forgotten.

local COUNTERS = {}
for subtype, layout in pairs(tables.pdus) do
  local fields = layouts[layout].shapes[1].by_name
  COUNTERS[subtype] = fields.sequence_id or fields.available_index
end

local repeats = {}
local known, count, assigned = {}, 0, {}

-- `codes` gives layouts to descriptor type codes that the standard leaves free.
function repeats.reset(codes)
  known, count, assigned = {}, 0, codes
end

-- The PDU, with its `view`, and this frame's value of the field that counts: the PDU may hold another frame's.
-- Callers may keep in it whatever else follows from the other bytes. `new` is true on the first pass.
function repeats.decode(frame, new, data, on_wire)
  local counter = COUNTERS[data:byte(1)]
  if not counter then return nil end
  local key = #data == on_wire and #data >= counter.stop and data:sub(1, counter.first) .. data:sub(counter.stop + 1)
  local pdu, changes = known[key], memory.changes(frame)
  if not pdu or pdu.changes ~= changes then
    pdu = decode(data, on_wire, assigned)
    if new then memory.learn(frame, pdu) end
    pdu.view, pdu.changes = View.new(frame, pdu), changes
    if count == MAX_PDUS then known, count = {}, 0 end
    if key then known[key], count = pdu, count + 1 end
  end
  return pdu, counter.stop <= pdu.present and counter.read(data, 0)
end

return repeats
