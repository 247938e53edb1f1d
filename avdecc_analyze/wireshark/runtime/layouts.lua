-- The generated layouts, with their references by name resolved and their fields indexed.
local tables = require("tables")
local wire = require("wire")

local layouts = tables.layouts

local function prepare(scalar)
  local bit = scalar.bit or 0
  scalar.kind = scalar.kind or "uint"
  scalar.names = tables.enums[scalar.enum]
  scalar.first = math.floor(bit / 8) -- The scalar lies in the bytes from `first` up to `stop`.
  scalar.stop = math.ceil((bit + scalar.bits) / 8)
  if bit % 8 ~= 0 or scalar.bits % 8 ~= 0 then
    scalar.divisor = 2 ^ (scalar.stop * 8 - bit - scalar.bits)
    scalar.modulus = math.floor(2 ^ scalar.bits)
  end
  scalar.read = wire.reader(scalar)
end

for name, layout in pairs(layouts) do
  layout.name = name
  for _, shape in ipairs(layout.shapes) do
    shape.by_name, shape.texts, shape.headlines = {}, {}, {}
    for _, field in ipairs(shape.fields) do
      prepare(field)
      shape.by_name[field.name] = field
      if field.kind == "text" then table.insert(shape.texts, field) end
      if tables.counted[field.name] or tables.headlines[field.name] then table.insert(shape.headlines, field.name) end
    end
    for _, part in ipairs(shape.parts or {}) do
      part.layout, part.choices = layouts[part.layout], tables.choices[part.choices]
      if part.item then
        part.item.name = part.name
        prepare(part.item)
      end
    end
  end
end

return layouts
