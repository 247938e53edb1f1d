-- What earlier frames have said of each entity: its name, its edition, its strings and its controls.
--
-- Wireshark dissects frames again in any order, so every fact keeps its history, and a frame sees only what came
-- before it. That makes its text the same in every pass.
local wire = require("wire")
local words = require("words")

local code, get, inner = words.code, wire.get, wire.inner
local MILAN_1_3 = 0x01030000
local STRINGS_PER_DESCRIPTOR = 7
local SEVERAL = "several" -- In the place of an entity ID.

local memory = {}
local histories = {changes = {}}

function memory.reset()
  histories = {changes = {}}
end

local function remember(frame, key, value)
  local history, changes = histories[key] or {}, histories.changes
  histories[key] = history
  if #history > 0 and history[#history].value == value then return end
  history[#history + 1] = {frame = frame, value = value}
  changes[#changes + 1] = {frame = frame, value = #changes + 1}
end

local function recall(frame, key)
  local history = histories[key]
  if not history then return nil end
  local low, high = 0, #history
  if high > 0 and history[high].frame < frame then low = high end -- As always on the first pass.
  while low < high do
    local middle = math.ceil((low + high) / 2)
    if history[middle].frame < frame then low = middle else high = middle - 1 end
  end
  return low > 0 and history[low].value or nil
end

-- Two frames for which this is the same see the same facts.
function memory.changes(frame)
  return recall(frame, "changes")
end

-- The name in quotes.
function memory.name(frame, entity)
  return recall(frame, entity .. "name")
end

-- Whether several entities have had this name, as those of one model do when they leave the factory.
function memory.is_shared(frame, name)
  return recall(frame, "bearer" .. name) == SEVERAL
end

-- "early" before Milan 1.3 and "late" from then on; nothing if the entity has not claimed Milan.
function memory.milan(frame, entity)
  return recall(frame, entity .. "milan")
end

local function model(frame, entity)
  return entity .. (recall(frame, entity .. "configuration") or 0)
end

-- A string of the first locale, in quotes.
function memory.string(frame, entity, offset, index)
  local prefix = model(frame, entity)
  return recall(frame, prefix .. "string" .. (recall(frame, prefix .. "base_strings") or 0) + offset .. ":" .. index)
end

local function control_key(prefix, record)
  return prefix .. "control" .. get(record, "descriptor_type") .. ":" .. get(record, "descriptor_index")
end

-- The descriptor of the control, mixer or matrix that a payload names.
function memory.control(frame, entity, payload)
  return recall(frame, control_key(model(frame, entity), payload))
end

local function name_entity(frame, entity, name)
  name = wire.terminated(name) ~= "" and words.quoted(name)
  remember(frame, entity .. "name", name)
  if name then
    local bearer = recall(frame + 1, "bearer" .. name) or entity
    remember(frame, "bearer" .. name, bearer == entity and entity or SEVERAL)
  end
end

local function bytes_of(record)
  return record.data:sub(record.at + 1, record.stop)
end

local LEARN = {}

function LEARN.READ_DESCRIPTOR(frame, entity, payload)
  local descriptor = inner(payload, "descriptor")
  if descriptor.partial then return end
  local kind, index = code(descriptor, "descriptor_type"), get(descriptor, "descriptor_index")
  local prefix = entity .. get(payload, "configuration_index")
  if kind == "ENTITY" then
    name_entity(frame, entity, get(descriptor, "entity_name"))
    remember(frame, entity .. "configuration", (get(descriptor, "current_configuration")))
  elseif kind == "LOCALE" and index == 0 then
    remember(frame, prefix .. "base_strings", (get(descriptor, "base_strings")))
  elseif kind == "STRINGS" then
    for place = 0, STRINGS_PER_DESCRIPTOR - 1 do
      remember(frame, prefix .. "string" .. index .. ":" .. place, words.quoted(get(descriptor, "string_" .. place)))
    end
  elseif get(descriptor, "control_value_type") then
    local key = control_key(prefix, descriptor)
    local earlier = recall(frame, key)
    if not earlier or bytes_of(earlier) ~= bytes_of(descriptor) then remember(frame, key, descriptor) end
  end
end

function LEARN.GET_NAME(frame, entity, payload)
  if code(payload, "descriptor_type") == "ENTITY" and get(payload, "name_index") == 0 then
    name_entity(frame, entity, get(payload, "name"))
  end
end

function LEARN.GET_CONFIGURATION(frame, entity, payload)
  remember(frame, entity .. "configuration", (get(payload, "configuration_index")))
end

function LEARN.GET_MILAN_INFO(frame, entity, payload)
  local edition = (get(payload, "specification_version") or 0) < MILAN_1_3 and "early" or "late"
  remember(frame, entity .. "milan", get(payload, "protocol_version") > 0 and edition)
end

LEARN.SET_NAME, LEARN.SET_CONFIGURATION = LEARN.GET_NAME, LEARN.GET_CONFIGURATION

local function learn(frame, entity, message)
  local payload = inner(message, "payload")
  if not payload or payload.partial or get(message, "status") ~= 0 then return end
  local lesson = LEARN[code(message, "command_type")]
  if payload.layout.role == "dynamic_info" then
    for _, record in ipairs(payload.parts.records.records) do learn(frame, entity, record) end
  elseif lesson and #payload.shape.fields > 0 then -- GET_DYNAMIC_INFO leaves a command that it may not hold opaque.
    lesson(frame, entity, payload)
  end
end

-- Take in a PDU, on the first pass. A response with `cr` set asks for a change, and reports none.
function memory.learn(frame, pdu)
  if pdu.response and get(pdu, "cr") ~= 1 then learn(frame, get(pdu, "target_entity_id"), pdu) end
end

return memory
