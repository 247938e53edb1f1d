-- The protocol itself: it takes ADP, ACMP and AECP over from the built-in dissector.
local Painter = require("painter")
local fields = require("fields")
local layouts = require("layouts")
local links = require("links")
local memory = require("memory")
local repeats = require("repeats")
local summary = require("summary")
local tables = require("tables")
local wire = require("wire")

local NONE = {}

set_plugin_info({version = tables.version, description = "AVDECC (IEEE 1722.1 and Milan), from avdecc-analyze"})

local proto = Proto("avdecc", "AVDECC (IEEE 1722.1 and Milan)")
proto.fields = fields.all

-- A summary, a group and a severity. A kind of problem that is not listed is a malformed PDU.
local EXPERTS = {
  snapped = {"The capture cut the PDU", "UNDECODED", "NOTE"},
  long = {"Bytes are left over", "PROTOCOL", "WARN"},
  reserved = {"Reserved value", "PROTOCOL", "WARN"},
  text = {"Text is not UTF-8", "PROTOCOL", "WARN"},
  unknown = {"Unknown command", "UNDECODED", "NOTE"},
  failure = {"The command failed", "RESPONSE_CODE", "NOTE"},
  retry = {"The command was sent again", "SEQUENCE", "NOTE"},
}
for _, kind in ipairs(tables.problem_kinds) do
  EXPERTS[kind] = EXPERTS[kind] or {"Malformed PDU (" .. kind .. ")", "MALFORMED", "ERROR"}
end
local experts = {}
for kind, row in pairs(EXPERTS) do
  experts[kind] = ProtoExpert.new("avdecc.expert." .. kind, row[1], expert.group[row[2]], expert.severity[row[3]])
end
proto.experts = experts

proto.prefs.builtin = Pref.bool("Show the built-in dissector's tree too", false,
  "Filters on ieee17221.* fields work either way.")
proto.prefs.check_options = Pref.string("Options for Tools > AVDECC > Check this capture", "",
  "As on the command line. For example: --profile milan-1.2 --ignore adp-valid-time")
for name, layout in pairs(tables.unassigned_descriptors) do
  layouts[layout].type_name = name
  proto.prefs[name:lower() .. "_type"] = Pref.string("Type code of the " .. name .. " descriptor", "",
    "It was proposed, but given no code. For example: 0x29")
end

local subtypes = DissectorTable.get("ieee1722.subtype")
local builtin = subtypes:get_dissector((next(tables.pdus)))
local shows_builtin = false
local handle -- Wireshark 4.0 says whether a filter needs a dissector, but not whether it needs a protocol.

function proto.init()
  links.reset()
  memory.reset()
  shows_builtin = proto.prefs.builtin
  local assigned = {}
  for name, layout in pairs(tables.unassigned_descriptors) do
    local code = tonumber(proto.prefs[name:lower() .. "_type"])
    if code then assigned[code] = layouts[layout] end
  end
  repeats.reset(assigned)
end

local function nanoseconds(seconds)
  local total = math.floor(math.abs(seconds) * 1e6 + 0.5) * 1000 -- A double holds today's date to a microsecond.
  local sign = seconds < 0 and -1 or 1
  return NSTime.new(sign * math.floor(total / 1e9), sign * (total % 1000000000))
end

local function add_generated(root, view, pdu, frame, link)
  local function add(name, value)
    if value and root:referenced(fields[name]) then root:add(fields[name], value):set_generated() end
  end
  if not pdu.name then pdu.name, pdu.entity_label = summary.name(view, pdu), summary.entity(view, pdu) end
  add("pdu_name", pdu.name)
  add("status_name", pdu.status)
  add("entity_label", pdu.entity_label)
  if not link then return end
  if not pdu.response then
    add("response_in", link.exchange.response_in)
    add("retry_in", link.exchange.command.frame == frame and link.exchange.retry_in)
  end
  add("response_to", link.response_to)
  add("response_time", link.response_time and nanoseconds(link.response_time))
  add("retry_of", link.retry_of)
  add("copy_of", link.copy_of)
end

-- The decoder's problems, and what else one PDU shows.
local function remarks_of(pdu)
  local remarks = {}
  for index, problem in ipairs(pdu.problems) do remarks[index] = problem end
  local function add(kind, field, text) remarks[#remarks + 1] = {kind = kind, field = field, text = text} end
  local command, field = wire.get(pdu, "command_type")
  if command and not field.names[command] then
    add("unknown", "command_type", string.format("command_type 0x%04x is not known", command))
  end
  if pdu.status and pdu.status ~= "SUCCESS" and pdu.status ~= "IN_PROGRESS" then
    add("failure", "status", "The command failed with " .. pdu.status)
  end
  return remarks
end

local function add_experts(root, items, pdu, link)
  pdu.remarks = pdu.remarks or remarks_of(pdu)
  for _, remark in ipairs(pdu.remarks) do
    (items[remark.field] or root):add_proto_expert_info(experts[remark.kind], remark.text)
  end
  if link and link.retry_of then (items.sequence_id or root):add_proto_expert_info(experts.retry, EXPERTS.retry[1]) end
end

local function set_columns(columns, pdu, counter, link)
  local info = columns.info
  if tostring(info) == "(info)" then return end -- The window loads and filters a capture without columns.
  local remark = link and (link.retry_of and " [retry of frame " .. link.retry_of .. "]"
    or link.copy_of and " [copy of frame " .. link.copy_of .. "]")
  info:set(summary.line(pdu.view, pdu, counter) .. (remark or ""))
  columns.protocol:set(pdu.layout.name == tables.mvu.layout and "AECP MVU" or pdu.protocol)
end

function proto.dissector(tvb, pinfo, tree)
  local size, frame, new = tvb:len(), pinfo.number, not pinfo.visited
  local data = size > 0 and tvb:raw(0, size) or ""
  local pdu, counter = repeats.decode(frame, new, data, tvb:reported_len())
  if not pdu then return 0 end
  if new then links.learn(frame, pinfo.abs_ts, pdu, counter, data) end
  local view, link, items = pdu.view, links.of(frame), NONE
  local root = tree:add(proto, tvb(0, pdu.present))
  if tree:referenced(handle) then -- By a filter, or because the tree is shown.
    local painter = Painter.new(tvb, view, tree.visible)
    add_generated(root, view, pdu, frame, link)
    painter:record(root, pdu)
    root:append_text(", " .. pdu.name)
    items = painter.items
  end
  add_experts(root, items, pdu, link)

  -- Filters, columns, colours and other plugins read the built-in's fields. It throws where a PDU ends early, and
  -- Wireshark 4.0 lets that through `pcall` if the snap length is the cause: so it is given only the captured part.
  if builtin and (shows_builtin or tree:referenced(builtin)) then
    local place = shows_builtin and tree or tree:add(fields.builtin):set_hidden()
    pcall(builtin.call, builtin, tvb(0, size):tvb(), pinfo, place)
  end
  set_columns(pinfo.cols, pdu, counter, link)
  return size
end

for subtype in pairs(tables.pdus) do
  subtypes:add(subtype, proto)
  handle = subtypes:get_dissector(subtype)
end

return proto
