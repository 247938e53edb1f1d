-- What some payloads say beyond their fields: counters by name, and a control's values by its descriptor.
local Reader = require("reader")
local View = require("view")
local layouts = require("layouts")
local memory = require("memory")
local tables = require("tables")
local wire = require("wire")
local words = require("words")

local get = wire.get
local ENTITY = 0
local EARLY_MILAN_VALID = 0x1F -- Just the five counters that a STREAM_OUTPUT had before Milan 1.3.

local derived = {}

function derived.counter_name(names, position)
  return names[position] or "COUNTER_" .. position
end

-- 0, 1, 2, 5 as "0-2, 5".
local function runs(channels)
  local found, first = {}, nil
  for index, each in ipairs(channels) do
    first = first or each.channel
    if index == #channels or channels[index + 1].channel ~= each.channel + 1 then
      found[#found + 1], first = first == each.channel and first or first .. "-" .. each.channel, nil
    end
  end
  return table.concat(found, ", ")
end

local function signal_presence(record, valid, block)
  local channels
  for _, bitmap in ipairs(tables.signal_presence) do
    local position, base = bitmap[1], bitmap[2]
    if wire.has(valid, 2 ^ position) then
      local at = block + 4 * position
      local bits = wire.uint(record.data, at, at + 4)
      channels = channels or {}
      for channel = 0, 31 do
        if wire.has(bits, 2 ^ (31 - channel)) then
          channels[#channels + 1] = {channel = base + channel, at = at + math.floor(channel / 8)}
        end
      end
    end
  end
  if channels then channels.text = #channels > 0 and "signal on channels " .. runs(channels) or "no signal" end
  return channels
end

-- The counters that are marked valid, and the channels that carry a signal if the record says so.
function derived.counters(view, record)
  local valid, block = get(record, "counters_valid"), record.parts.counters_block.at
  local output = words.code(record, "descriptor_type") == "STREAM_OUTPUT"
  local early = view.milan == "early" or (not view.milan and valid % 0x1000000 == EARLY_MILAN_VALID)
  local names = output and early and tables.early_milan_counter_names
    or tables.counter_names[get(record, "descriptor_type")] or tables.counter_names[ENTITY]
  local counters = {}
  for position = 0, 31 do
    if wire.has(valid, 2 ^ position) then
      local at, name = block + 4 * position, derived.counter_name(names, position)
      local value = wire.uint(record.data, at, at + 4)
      counters[#counters + 1] = {name = name, at = at, value = value, bitmap = name:find("^SIGNAL") ~= nil}
    end
  end
  return counters, output and not early and signal_presence(record, valid, block) or nil
end

-- The units field that applies to a record's own values.
function derived.units(record)
  local units = record.parts.units
  return get(record, "unit") or units and wire.uint(record.data, units.at, units.stop)
end

-- The units of each value that a descriptor details. One alone applies to all the values.
local function units_of(descriptor)
  local details, units = wire.inner(descriptor, "value_details"), {}
  if details.partial then return units end
  for index, record in ipairs(details.parts.values and details.parts.values.records or {details}) do
    units[index] = derived.units(record)
  end
  return units
end

local function describe(view, record, units)
  local texts, names = {}, {}
  local function say(name, text) names[#names + 1], texts[#texts + 1] = name, text end
  for _, field in ipairs(record.shape.fields) do say(field.name, view:brief(field, (get(record, field.name)))) end
  for _, part in ipairs(record.shape.parts or {}) do
    local read = record.parts[part.name]
    local bytes = record.data:sub(read.at + 1, read.stop)
    if part.item then
      for index = 1, read.count do
        local value = part.item.read(bytes, (index - 1) * part.item.stop)
        texts[index] = view:brief(part.item, value, nil, units[index] or units[1])
      end
    elseif read.records or #bytes > 0 then
      say(part.name, read.records and words.entries(#read.records)
        or part.kind == "text" and words.quoted(bytes) or wire.hex(bytes))
    end
  end
  for index, name in ipairs(#names > 1 and names or {}) do texts[index] = name .. " " .. texts[index] end
  return table.concat(texts, ", ")
end

-- A command's `values` as a record, their units and their text; nothing unless an earlier frame held the descriptor.
function derived.current_values(view, payload)
  local descriptor, values = memory.control(view.frame, view.entity, payload), payload.parts.values
  local layout = descriptor and layouts[tables.current_values[get(descriptor, "control_value_type")]]
  local record = layout and Reader.new(payload.data):record(layout, values.at, values.stop)
  if not record or record.partial or record.stop ~= values.stop then return nil end
  local units = units_of(descriptor)
  return record, units, describe(view, record, units)
end

-- Where a draft's stream info has fc_status and acmp_status: in the only one of its reserved bytes that is not zero.
function derived.fast_connect(record)
  if not (View.is_draft_stream_info(record) and View.flag(record, "NOT_REGISTERING_SRP")) then return nil end
  local fields, used = record.shape.by_name, {}
  for _, place in ipairs({fields.reserved.first, fields.reserved_2.first, fields.reserved_2.first + 1}) do
    if record.data:byte(record.at + place + 1) ~= 0 then used[#used + 1] = place end
  end
  return #used < 2 and record.at + (used[1] or fields.reserved.first) or nil
end

return derived
