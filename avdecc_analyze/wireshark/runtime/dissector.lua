-- The protocol itself: it takes ADP, ACMP and AECP over from the built-in dissector.
local Painter = require("painter")
local View = require("view")
local decode = require("codec")
local fields = require("fields")
local layouts = require("layouts")
local links = require("links")
local memory = require("memory")
local summary = require("summary")
local tables = require("tables")
local wire = require("wire")
local words = require("words")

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

proto.prefs.builtin = Pref.bool("Keep the built-in dissector's tree too", false,
  "Filters on ieee17221.* fields need it.")
for name, layout in pairs(tables.unassigned_descriptors) do
  layouts[layout].type_name = name
  proto.prefs[name:lower() .. "_type"] = Pref.string("Type code of the " .. name .. " descriptor", "",
    "It was proposed, but given no code. For example: 0x29")
end

local subtypes = DissectorTable.get("ieee1722.subtype")
local builtin, assigned, has_mvu_plugin = {}, {}, false
local handle -- Wireshark 4.0 says whether a filter needs a dissector, but not whether it needs a protocol.

function proto.init()
  links.reset()
  memory.reset()
  assigned, has_mvu_plugin = {}, false
  for name, layout in pairs(tables.unassigned_descriptors) do
    local code = tonumber(proto.prefs[name:lower() .. "_type"])
    if code then assigned[code] = layouts[layout] end
  end
  for _, name in ipairs(Dissector.list()) do has_mvu_plugin = has_mvu_plugin or name == "mvu" end
end

local function nanoseconds(seconds)
  local total = math.floor(math.abs(seconds) * 1e6 + 0.5) * 1000 -- A double holds today's date to a microsecond.
  local sign = seconds < 0 and -1 or 1
  return NSTime.new(sign * math.floor(total / 1e9), sign * (total % 1000000000))
end

local function add_generated(root, view, pdu, frame, link)
  local function add(name, value)
    if value then root:add(fields[name], value):set_generated() end
  end
  add("pdu_name", summary.name(view, pdu))
  add("status_name", pdu.response and words.code(pdu, "status"))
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

local function add_experts(root, items, pdu, link)
  local function add(kind, field, text) (items[field] or root):add_proto_expert_info(experts[kind], text) end
  for _, problem in ipairs(pdu.problems) do add(problem.kind, problem.field, problem.text) end
  local command, field = wire.get(pdu, "command_type")
  if command and not field.names[command] then
    add("unknown", "command_type", string.format("command_type 0x%04x is not known", command))
  end
  local status = pdu.response and words.code(pdu, "status")
  if status and status ~= "SUCCESS" and status ~= "IN_PROGRESS" then
    add("failure", "status", "The command failed with " .. status)
  end
  if link and link.retry_of then add("retry", "sequence_id", EXPERTS.retry[1]) end
end

local function protocol_column(pdu)
  return pdu.layout.name == tables.mvu.layout and "AECP MVU" or pdu.protocol
end

function proto.dissector(tvb, pinfo, tree)
  local size, frame = tvb:len(), pinfo.number
  local pdu = size > 0 and decode(tvb:raw(0, size), tvb:reported_len(), assigned)
  if not pdu then return 0 end
  if not pinfo.visited then
    memory.learn(frame, pdu)
    links.learn(frame, pinfo.abs_ts, pdu)
  end
  local view, link, items = View.new(frame, pdu), links.of(frame), {}
  local root = tree:add(proto, tvb(0, pdu.present))
  if tree.visible or tree:referenced(handle) then
    local painter = Painter.new(tvb, view, tree.visible)
    add_generated(root, view, pdu, frame, link)
    painter:record(root, pdu)
    root:append_text(", " .. summary.name(view, pdu))
    items = painter.items
  end
  add_experts(root, items, pdu, link)

  -- L-Acoustics' plugin reads the built-in dissector's fields. The built-in raises errors on PDUs that it finds short.
  local other = builtin[pdu.data:byte(1)]
  if other and (proto.prefs.builtin or (has_mvu_plugin and pdu.layout.name == tables.mvu.layout)) then
    pcall(other.call, other, tvb, pinfo, tree)
  end

  local remark = link and (link.retry_of and " [retry of frame " .. link.retry_of .. "]"
    or link.copy_of and " [copy of frame " .. link.copy_of .. "]")
  pinfo.cols.protocol:set(protocol_column(pdu))
  pinfo.cols.info:set(summary.line(view, pdu) .. (remark or ""))
  return size
end

for subtype in pairs(tables.pdus) do
  builtin[subtype] = subtypes:get_dissector(subtype)
  subtypes:add(subtype, proto)
  handle = subtypes:get_dissector(subtype)
end

require("findings")

return proto
