-- Pairs commands with their retries and responses on the first pass, and keeps the result by frame number.
local wire = require("wire")
local words = require("words")

local get = wire.get

-- Seconds of silence after which a sequence ID is taken for a new one's: ACMP's longest timeout is 4.5 s, twice.
local LIFETIME = 10
-- The same bytes again within this many seconds are a frame that was captured twice: no timeout is so short.
local COPY_WINDOW = 0.02

-- The fields that tell one exchange from another, beside the message type, controller_entity_id and sequence_id.
-- A listener numbers its own commands to a talker.
local TALKER, LISTENER = {"talker_entity_id"}, {"listener_entity_id", "listener_unique_id"}
local ACMP_PARTIES = {GET_TX_STATE = TALKER, GET_TX_CONNECTION = TALKER}
local TARGET = {"target_entity_id"}

local links = {}
local exchanges, by_frame = {}, {}

function links.reset()
  exchanges, by_frame = {}, {}
end

-- All that names the exchange but the sequence ID; false for a PDU that is part of none.
local function parties_of(pdu)
  if not get(pdu, "sequence_id") or (pdu.response and get(pdu, "u") == 1) then return false end
  local parties = pdu.protocol == "AECP" and TARGET
    or ACMP_PARTIES[words.code(pdu, "message_type"):match("^(.*)_")] or LISTENER
  local key = string.char(pdu.data:byte(1), math.floor(get(pdu, "message_type") / 2))
    .. get(pdu, "controller_entity_id")
  for _, name in ipairs(parties) do key = key .. get(pdu, name) end
  return key .. ":"
end

local function is_copy(earlier, message)
  return earlier and earlier.bytes == message.bytes and math.abs(message.time - earlier.time) < COPY_WINDOW
end

local function command(exchange, message)
  if exchange and is_copy(exchange.last_command, message) then
    return {exchange = exchange, copy_of = exchange.last_command.frame}
  elseif exchange and not exchange.answered and exchange.command.bytes == message.bytes then
    exchange.last_command = message
    exchange.retry_in = exchange.retry_in or message.frame
    return {exchange = exchange, retry_of = exchange.command.frame}
  end
  return {exchange = {command = message, last_command = message}}
end

local function response(exchange, message, final)
  local link = {exchange = exchange, response_to = exchange.command.frame}
  if is_copy(exchange.last_response, message) then
    link.copy_of = exchange.last_response.frame
    return link
  end
  exchange.last_response, link.response_time = message, message.time - exchange.command.time
  if not exchange.answered then exchange.response_in, exchange.answered = message.frame, final end
  return link
end

-- Take in a PDU, on the first pass.
function links.learn(frame, time, pdu, sequence_id, data)
  by_frame[frame] = nil
  if pdu.parties == nil then pdu.parties = parties_of(pdu) end
  if not pdu.parties then return end
  local key = pdu.parties .. sequence_id
  local exchange, message = exchanges[key], {frame = frame, time = time, bytes = data:sub(1, pdu.present)}
  if exchange and math.abs(time - exchange.heard) > LIFETIME then exchange = nil end
  if pdu.response and not exchange then return end
  local link = pdu.response and response(exchange, message, pdu.status ~= "IN_PROGRESS")
    or command(exchange, message)
  by_frame[frame], exchanges[key], link.exchange.heard = link, link.exchange, time
end

-- A frame's links to earlier frames, and in `exchange` those to later ones as far as they have been seen.
function links.of(frame)
  return by_frame[frame]
end

return links
