-- A PDU as a name and a line. The twin of protocol/present.py.
local derived = require("derived")
local tables = require("tables")
local wire = require("wire")
local words = require("words")

local get, inner = wire.get, wire.inner

local summary = {}
local COUNTER = "\1" -- In the place of the sequence_id or available_index. Text from the wire has it escaped.

-- A field in the fewest words; nothing if the record lacks it.
local function brief(view, record, name, template)
  local value, field = get(record, name)
  if not value then return "" end
  local text = view:brief(field, value, record)
  if not template then return text end
  local place = template:find("{}", 1, true)
  return template:sub(1, place - 1) .. text .. template:sub(place + 2)
end

local function is_set(record, name)
  local value, field = get(record, name)
  return value and not wire.is_zero(field.kind == "text" and value:sub(1, 1) or value)
end

local function headline(say, view, record, name)
  local template = tables.counted[name] or tables.headlines[name] and is_set(record, name) and tables.headlines[name]
  if template then say(brief(view, record, name, template)) end
end

local function headlines(say, view, record)
  for _, name in ipairs(record.shape.headlines) do headline(say, view, record, name) end
end

local ROLES = {}

function ROLES.configuration(say, view, payload)
  say(brief(view, payload, "configuration_index", "configuration {}"))
end

-- The flags that only mark a field as valid would drown the rest.
function ROLES.stream_info(say, view, payload)
  local flags, field = get(payload, "flags")
  for _, valid in ipairs(tables.stream_info_valid) do
    if wire.has(flags, valid[2]) then headline(say, view, payload, valid[1]) end
  end
  for _, name in ipairs({"flags_ex", "probing_status", "acmp_status"}) do headline(say, view, payload, name) end
  local shown = {}
  for _, name in ipairs(view:flags(field, flags, payload)) do
    if not name:find("_VALID$") then shown[#shown + 1] = name end
  end
  say(table.concat(shown, " | "))
end

function ROLES.counters(say, view, payload)
  local counters, channels = derived.counters(view, payload)
  local instead = #counters > 0 and "all zero" or "none valid"
  for _, counter in ipairs(counters) do
    if counter.value ~= 0 and not counter.bitmap then
      say(counter.name .. " " .. counter.value)
      instead = ""
    end
  end
  say(instead)
  say(channels and channels.text or "")
end

function ROLES.values(say, view, payload)
  local _, _, text = derived.current_values(view, payload)
  local values = payload.parts.values
  say(text or values.count > 0 and "values " .. wire.hex(payload.data:sub(values.at + 1, values.stop)) or "")
end

function ROLES.dynamic_info(say, _, payload)
  local order, counts = {}, {}
  for _, record in ipairs(payload.parts.records.records) do
    local name = words.code(record, "command_type")
    if not counts[name] then order[#order + 1] = name end
    counts[name] = (counts[name] or 0) + 1
  end
  for _, name in ipairs(order) do say(counts[name] .. " x " .. name) end
  if #order == 0 then say("no records") end
end

local function describe_payload(say, view, payload)
  payload = inner(payload, "descriptor") or payload
  local index = get(payload, "descriptor_index")
  if index then
    say((payload.layout.implied_type or brief(view, payload, "descriptor_type")) .. " " .. index)
  else
    say(brief(view, payload, "clock_domain_index", "CLOCK_DOMAIN {}"))
  end
  if is_set(payload, "talker_entity_id") then
    say(brief(view, payload, "talker_entity_id", "talker {}") .. brief(view, payload, "talker_stream_index", "[{}]"))
  end
  local role = not payload.partial and ROLES[payload.layout.role]
  if role then return role(say, view, payload) end
  headlines(say, view, payload)
  local data = payload.parts.data
  if data and data.count > 0 then say(data.count .. " bytes") end
end

local PROTOCOLS = {}

function PROTOCOLS.ADP(say, view, pdu)
  local message, entity = words.code(pdu, "message_type"), get(pdu, "entity_id")
  say(message == "ENTITY_DISCOVER" and wire.is_zero(entity) and "all entities" or brief(view, pdu, "entity_id"))
  if message == "ENTITY_AVAILABLE" then
    if get(pdu, "available_index") then say("index " .. COUNTER) end
    say(brief(view, pdu, "valid_time", "valid {}"))
    headline(say, view, pdu, "gptp_grandmaster_id")
  end
end

function PROTOCOLS.ACMP(say, view, pdu)
  if pdu.response or is_set(pdu, "status") then say(brief(view, pdu, "status")) end
  local ends = {}
  for _, role in ipairs({"talker", "listener"}) do
    if is_set(pdu, role .. "_entity_id") then
      ends[#ends + 1] = brief(view, pdu, role .. "_entity_id", role .. " {}")
        .. brief(view, pdu, role .. "_unique_id", "[{}]")
    end
  end
  say(table.concat(ends, " -> "))
  if get(pdu, "sequence_id") then say("seq " .. COUNTER) end
  headlines(say, view, pdu)
end

function PROTOCOLS.AECP(say, view, pdu)
  local opening = {}
  if get(pdu, "command_type") then
    opening[1] = not pdu.response and "command" or is_set(pdu, "u") and "unsolicited" or "response"
  end
  if pdu.response or is_set(pdu, "status") then table.insert(opening, brief(view, pdu, "status")) end
  say(table.concat(opening, " "))
  local controller, target = brief(view, pdu, "controller_entity_id"), brief(view, pdu, "target_entity_id")
  if target ~= "" then
    controller = controller == "" and "?" or controller
    say(pdu.response and target .. " -> " .. controller or controller .. " -> " .. target)
  end
  if get(pdu, "sequence_id") then say("seq " .. COUNTER) end
  if is_set(pdu, "cr") then say("controller request") end
  local payload = inner(pdu, "payload")
  if not payload then say(brief(view, pdu, "protocol_id", "protocol {}")) end
  describe_payload(say, view, payload or pdu)
end

-- The AEM or MVU command, or else the message, as the standard spells it.
function summary.name(view, pdu)
  local name = brief(view, pdu, get(pdu, "command_type") and "command_type" or "message_type")
  return name ~= "" and name or pdu.protocol
end

-- The name or ID of the entity that a command is for or that a response or an advertisement is from.
function summary.entity(view, pdu)
  local name = pdu.protocol == "ADP" and "entity_id" or pdu.protocol == "AECP" and "target_entity_id"
    or (words.code(pdu, "message_type") or ""):find("_TX_") and "talker_entity_id" or "listener_entity_id"
  if not is_set(pdu, name) then return nil end
  local text = brief(view, pdu, name)
  local shared, ending = text:match('^"(.*)" %(0x%x-(%x%x%x%x)%)$') -- A column has no room for the whole ID.
  return shared and shared .. " #" .. ending or text:match('^"(.*)"$') or text
end

-- The name, who says what to whom with the values that matter most, and any problems.
local function describe(view, pdu)
  local phrases = {}
  PROTOCOLS[pdu.protocol](function(text) phrases[#phrases + 1] = text ~= "" and text or nil end, view, pdu)
  local line = {summary.name(view, pdu), #phrases > 0 and table.concat(phrases, ", ") or nil}
  for _, problem in ipairs(pdu.problems) do line[#line + 1] = "[" .. problem.text .. "]" end
  return table.concat(line, " ")
end

-- That text, for the frame in which the PDU had this sequence_id or available_index.
function summary.line(view, pdu, counter)
  if not pdu.head then
    local text = describe(view, pdu)
    local place = text:find(COUNTER, 1, true)
    pdu.head, pdu.tail = text:sub(1, (place or 0) - 1), place and text:sub(place + 1)
  end
  return pdu.tail and pdu.head .. counter .. pdu.tail or pdu.head
end

return summary
