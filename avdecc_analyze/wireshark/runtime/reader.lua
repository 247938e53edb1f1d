-- Reads any declared record, following its counts and offsets, and notes what does not fit. It is the twin of
-- protocol/reader.py, and the tests hold the two to the same results.
--
-- A record holds places, not values: `wire.get` reads a field when it is wanted. Its `parts` are by name, and each
-- has a span and, by its kind, a `record` or `records`. `trailing` and `extension` are lists of spans.
-- `limit` is always where the sender claims that the record ends, which may lie beyond the bytes that were captured.
local layouts = require("layouts")
local wire = require("wire")

local get, format, max, min = wire.get, string.format, math.max, math.min
local SUCCESS, NOT_IMPLEMENTED = 0, 1
local NONE = {}

local Reader = {}
Reader.__index = Reader

-- `assigned` gives layouts to descriptor type codes that the standard leaves free.
function Reader.new(data, response, assigned)
  return setmetatable({data = data, response = response, assigned = assigned or NONE, problems = {}}, Reader)
end

function Reader:note(kind, field, ...)
  table.insert(self.problems, {kind = kind, field = field, text = format(...)})
end

function Reader:forget(kept)
  for index = #self.problems, kept + 1, -1 do self.problems[index] = nil end
end

function Reader:short(layout, needed, room, what)
  self:note("short", nil, "%s needs %.0f bytes%s, but has %d", layout.noun, needed, what and " with its " .. what or "",
    room)
end

function Reader:check_text(name, bytes)
  local _, fault = wire.utf8(bytes)
  if fault then self:note("text", name, "%s is not UTF-8 at byte %d", name, fault) end
end

function Reader:ruled_out(shape, start, limit)
  for _, name in ipairs(shape.guards or NONE) do
    local guard = shape.by_name[name]
    local offset = wire.uint(self.data, start + guard.first, start + guard.stop)
    if (offset < shape.size or offset > limit - start) and (offset ~= 0 or shape.draft) then return true end
  end
  return start + shape.size > limit
end

function Reader:shape(layout, start, limit)
  for index = #layout.shapes, 2, -1 do
    if not self:ruled_out(layout.shapes[index], start, limit) then return layout.shapes[index] end
  end
  return layout.shapes[1]
end

-- The spans from `start` to `stop` that no part covers.
local function gaps(parts, start, stop)
  local spans, found = {}, {}
  for _, part in pairs(parts) do spans[#spans + 1] = part end
  table.sort(spans, function(a, b) return a.at < b.at end)
  for _, span in ipairs(spans) do
    if span.at > start then found[#found + 1] = {at = start, stop = span.at} end
    start = max(start, span.stop)
  end
  if stop > start then found[#found + 1] = {at = start, stop = stop} end
  return found
end

-- Each kind of part is read by a function that fills in `read`, and returns whether all of it was there.
local PARTS = {}

function PARTS.variant(self, part, read, owner, _, limit)
  local layout
  if part.by then
    layout = layouts[part.choices[get(owner, part.by)]]
  elseif read.at + 2 <= min(limit, #self.data) then
    local code = wire.uint(self.data, read.at, read.at + 2)
    layout = layouts[part.choices[code]] or self.assigned[code]
  end
  read.record = self:record(layout or part.layout, read.at, limit, owner)
  read.stop = read.record.stop
  return true
end

function PARTS.records(self, part, read, owner, count, limit)
  local noted, records = #self.problems, {}
  local needed = read.at + (count or 0) * part.layout.shapes[1].size
  read.records = records
  while (count and #records < count) or (not count and read.stop < limit) do
    local record = self:record(part.layout, read.stop, limit)
    if record.partial then
      if needed > limit then -- The count is at fault, rather than the item at which the bytes ran out.
        self:forget(noted)
        self:short(owner.layout, needed - owner.at, limit - owner.at, count .. " entries")
      end
      return false
    end
    records[#records + 1], read.stop = record, record.stop
  end
  return true
end

-- Where `count` items of `width` bytes end.
function Reader:extent(part, at, owner, count, limit, width)
  local stop = count and at + count * width or limit - (limit - at) % width
  if stop > limit then self:short(owner.layout, stop - owner.at, limit - owner.at, part.name) end
  return stop
end

function PARTS.scalars(self, part, read, owner, count, limit)
  local width = part.item and part.item.stop or 1
  local stop = self:extent(part, read.at, owner, count, limit, width)
  read.count = math.floor(max(0, min(stop, owner.present) - read.at) / width)
  read.stop = read.at + read.count * width
  return read.stop == stop
end

PARTS.bytes = PARTS.scalars

function PARTS.text(self, part, read, owner, count, limit)
  local bytes = self.data:sub(read.at + 1, limit)
  local zero = bytes:find("\0", 1, true)
  if zero then count = wire.is_zero(bytes:sub(zero)) and limit - read.at or zero end
  local whole = PARTS.bytes(self, part, read, owner, count, limit)
  if whole then self:check_text(part.name, bytes:sub(1, read.count)) end
  return whole
end

function Reader:payload(part, owner, at, limit)
  local shapes, status = part.choices[get(owner, "command_type")], get(owner, "status")
  if not shapes then return self:record(part.layout, at, limit) end
  local command, response = layouts[shapes.command], self.response
  local failed = response and status ~= SUCCESS
  if not response or (failed and (shapes.echoes or status == NOT_IMPLEMENTED)) then
    self.response = false -- The records inside an echoed GET_DYNAMIC_INFO are commands too.
    local payload = self:record(command, at, limit)
    self.response = response
    return payload
  end
  local noted = #self.problems
  local payload = self:record(layouts[shapes.response], at, limit)
  if failed and #self.problems > noted then
    -- Many devices turn a command round to refuse it. Its fields still say what was refused.
    local other = Reader.new(self.data, false, self.assigned)
    local echo = other:record(command, at, limit)
    if echo.stop == limit and #other.problems == 0 then
      if shapes.command == shapes.response then self:forget(noted) end
      return echo
    end
  end
  return payload
end

function PARTS.payload(self, part, read, owner, count, limit)
  local at = read.at
  local stop = self:extent(part, at, owner, count, limit, 1)
  if stop > limit then return false end
  local noted = #self.problems
  read.record, read.stop = self:payload(part, owner, at, stop), stop
  if read.record.stop < stop then
    owner.trailing = {{at = read.record.stop, stop = stop}}
    self:note("long", nil, "the payload has %d bytes, but its layout ends after %d", stop - at, read.record.stop - at)
  end
  -- A record that is refused alone has the command's data, the response's, or none.
  if part.count and self.response and get(owner, "status") ~= SUCCESS then self:forget(noted) end
  return true
end

function Reader:misplaced(part, offset, fixed, room)
  local inside = offset < fixed
  self:note("offset", part.offset, "%s is %d, %s of %d bytes", part.offset, offset,
    inside and "inside the fixed part" or "beyond the descriptor", inside and fixed or room)
end

function Reader:parts(record, limit, outer)
  local start, fixed = record.at, record.stop
  record.parts = {}
  for _, part in ipairs(record.shape.parts) do
    local count = part.count
    if type(count) == "string" then -- A mixer has one value, and so no field to count them.
      count = get(record, count) or outer and get(outer, count) or 1
    end
    local at = part.offset and start + get(record, part.offset) or record.stop
    if fixed <= at and at <= limit then
      local read = {at = at, stop = at}
      local whole = PARTS[part.kind](self, part, read, record, count, limit)
      record.parts[part.name], record.stop = read, max(record.stop, read.stop)
      if not whole then
        record.partial = true
        if not part.offset then break end
      end
    elseif count ~= 0 then -- Devices leave the offset of an empty array at whatever they like.
      self:misplaced(part, at - start, fixed - start, limit - start)
      record.partial = true
    end
  end
  if record.partial then
    record.trailing, record.stop = gaps(record.parts, fixed, record.present), limit
  elseif record.shape.guards then
    record.extension = gaps(record.parts, fixed, record.stop)
  end
end

-- The record at `start`. `outer` is the descriptor around it, which may hold its count.
function Reader:record(layout, start, limit, outer)
  local shape, data = self:shape(layout, start, limit), self.data
  local record = {
    data = data, layout = layout, shape = shape, parts = NONE,
    at = start, stop = start + shape.size, present = min(limit, #data),
  }
  if record.stop > record.present then
    self:short(layout, shape.size, limit - start)
    local known = start
    for _, field in ipairs(shape.fields) do
      if start + field.stop <= record.present then known = start + math.floor((field.bit + field.bits) / 8) end
    end
    record.partial, record.trailing, record.stop = true, gaps(NONE, known, record.present), limit
  end
  for _, field in ipairs(shape.texts) do self:check_text(field.name, get(record, field.name) or "") end
  if shape.parts and not record.partial then self:parts(record, limit, outer) end
  return record
end

return Reader
