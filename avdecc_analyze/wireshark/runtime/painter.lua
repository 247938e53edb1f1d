-- Puts a record's fields into Wireshark's tree, each over its own bytes.
local View = require("view")
local derived = require("derived")
local fields = require("fields")
local formats = require("formats")
local wire = require("wire")
local words = require("words")

local NONE = {}
-- Wireshark's own label for these says all there is to say.
local PLAIN = {uint = true, int = true, mac = true, ip = true}

local Painter = {}
Painter.__index = Painter

-- Without `labelled` the tree only serves a filter, so it needs no text and only the fields that the filter names.
-- `items` has the first item of each name.
function Painter.new(tvb, view, labelled)
  return setmetatable({tvb = tvb, size = tvb:len(), view = view, labelled = labelled, items = {}}, Painter)
end

-- The bytes of a span that were captured.
function Painter:range(at, stop)
  at = math.min(at, self.size)
  return self.tvb(at, math.max(math.min(stop, self.size) - at, 0))
end

local function add_value(tree, scalar, range, value)
  local kind, field = scalar.filter_type, scalar.proto_field
  if kind == "double" then return tree:add(field, range, View.number(scalar, value)) end
  if kind == "string" then return tree:add(field, range, (wire.utf8(value))) end
  if scalar.divisor then return tree:add(field, range, kind == "uint64" and UInt64.new(value) or value) end
  return tree:add(field, range)
end

-- Whether a filter names the scalar, or may name a field under it.
local function is_wanted(tree, scalar)
  local kind = scalar.kind
  if kind == "stream_format" or tree:referenced(scalar.proto_field) then return true end
  if kind == "entity_id" then return tree:referenced(fields.entity) end
  for _, field in ipairs(scalar.bit_fields or NONE) do
    if tree:referenced(field) then return true end
  end
end

-- The scalar of the record or array item that starts at `start`.
function Painter:scalar(tree, data, start, scalar, label, record, units)
  local at, kind = start + scalar.first, scalar.kind
  if not (self.labelled or is_wanted(tree, scalar)) then return end
  local range, value = self.tvb(at, scalar.stop - scalar.first), scalar.read(data, start)
  local item = add_value(tree, scalar, range, value)
  if self.labelled and (not PLAIN[kind] or scalar.unit or scalar.element or label) then
    item:set_text((label or scalar.name) .. ": " .. self.view:text(scalar, value, record, units))
  end
  self.items[scalar.name] = self.items[scalar.name] or item
  if kind == "flags" then
    for _, field in ipairs(scalar.bit_fields) do
      if self.labelled or tree:referenced(field) then item:add(field, range) end
    end
  elseif kind == "stream_format" and not wire.is_zero(value) then
    self:record(item, (formats.parse(data, at)))
  elseif kind == "entity_id" and not wire.is_zero(value) then
    item:add(fields.entity, range):set_hidden()
  end
end

function Painter:nested(tree, part, label, record)
  local item = tree:add(part.proto_field, self:range(record.at, record.stop))
  item:set_text(label .. (record.partial and ": incomplete" or ""))
  self:record(item, record)
  return item
end

-- The values of a small record, so that its line can be read without opening it.
function Painter:outline(record)
  local texts, units = {}, derived.units(record)
  for _, field in ipairs(record.shape.fields) do
    if not field.name:find("^reserved") then
      texts[#texts + 1] = field.name .. " " .. self.view:brief(field, wire.get(record, field.name), record, units)
    end
  end
  return ": " .. table.concat(texts, ", ")
end

function Painter:list(tree, part, read, count)
  return tree:add(self:range(read.at, read.stop), part.name .. ": " .. words.entries(count))
end

local PARTS = {}

function PARTS.bytes(self, tree, part, read)
  if read.count > 0 then tree:add(part.proto_field, self:range(read.at, read.stop)) end
end

function PARTS.text(self, tree, part, read, owner)
  local bytes = owner.data:sub(read.at + 1, read.stop)
  self.items[part.name] = tree:add(part.proto_field, self:range(read.at, read.stop), (wire.utf8(bytes)))
    :set_text(part.name .. ": " .. words.quoted(bytes))
end

function PARTS.scalars(self, tree, part, read, owner, units)
  local list = self:list(tree, part, read, read.count)
  for index = 1, read.count do
    self:scalar(list, owner.data, read.at + (index - 1) * part.item.stop, part.item, index - 1, nil,
      units[index] or units[1])
  end
end

function PARTS.records(self, tree, part, read)
  local list = self:list(tree, part, read, #read.records)
  for index, record in ipairs(read.records) do
    local item = self:nested(list, part, index - 1, record)
    if self.labelled then item:append_text(self:outline(record)) end
  end
end

function PARTS.variant(self, tree, part, read)
  local record = read.record
  if record and (record.stop > record.at or record.partial) then self:nested(tree, part, part.name, record) end
end

PARTS.payload = PARTS.variant

local ROLES = {}

function ROLES.counters(self, tree, record)
  local counters, channels = derived.counters(self.view, record)
  local block = record.parts.counters_block
  local range = self:range(block.at, block.stop)
  local list = tree:add(range, "counters")
  for _, counter in ipairs(counters) do list:add(fields.counters[counter.name], self.tvb(counter.at, 4)) end
  if channels then
    list = tree:add(range, "signal_presence: " .. channels.text)
    for _, each in ipairs(channels) do list:add(fields.signal_presence, self.tvb(each.at, 1), each.channel) end
  end
end

function ROLES.values(self, tree, record)
  local current, units, text = derived.current_values(self.view, record)
  if current then
    self:record(tree:add(self:range(current.at, current.stop), "current: " .. text):set_generated(), current, units)
  end
end

function ROLES.stream_info(self, tree, record)
  local at = derived.fast_connect(record)
  if at then
    local value = record.data:byte(at + 1)
    tree:add(fields.fc_status, self.tvb(at, 1), math.floor(value / 32))
    tree:add(fields.acmp_status, self.tvb(at, 1), value % 32)
  end
end

function Painter:spans(tree, field, spans)
  for _, span in ipairs(spans or NONE) do
    if span.at < self.size then tree:add(field, self:range(span.at, span.stop)) end
  end
end

-- Every field in wire order, and every byte that is left over. `units` are those of a control's values, one each.
function Painter:record(tree, record, units)
  units = units or {(derived.units(record))}
  for _, field in ipairs(record.shape.fields) do
    if record.at + field.stop > record.present then break end
    self:scalar(tree, record.data, record.at, field, nil, record, units[1])
  end
  for _, part in ipairs(record.shape.parts or NONE) do
    local read = record.parts[part.name]
    if read then PARTS[part.kind](self, tree, part, read, record, units) end
  end
  local role = not record.partial and ROLES[record.layout.role]
  if role then role(self, tree, record) end
  self:spans(tree, fields.extension, record.extension)
  self:spans(tree, fields.trailing, record.trailing)
end

return Painter
