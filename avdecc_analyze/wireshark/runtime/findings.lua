-- Turns the comments that `avdecc-analyze --annotate` wrote into filter fields and expert items. A finding may be on
-- any frame, MSRP or a stream's too, so this is a protocol of its own that runs after all others.
local proto = Proto("avdecc.finding", "avdecc-analyze finding")

local fields = {}
for _, name in ipairs({"severity", "rule", "message", "reference"}) do
  fields[name] = ProtoField.string("avdecc.finding." .. name, name)
end
proto.fields = fields

local experts = {}
for severity, level in pairs({error = "ERROR", warning = "WARN", info = "NOTE"}) do
  experts[severity] = ProtoExpert.new("avdecc.finding." .. severity, "avdecc-analyze " .. severity,
    expert.group.PROTOCOL, expert.severity[level])
end
proto.experts = experts

local comments = Field.new("frame.comment")

local function show(tree, comment)
  local severity, rule, rest = comment:match("^avdecc%-analyze: (%l+) ([%w-]+): (.*)$")
  if not experts[severity] then return false end
  -- Both the message and the reference may hold brackets of their own.
  local message, reference = rest:match("^(.*) (%b())$")
  local item = tree:add(proto):set_text("avdecc-analyze: " .. severity .. " " .. rule)
  item:add(fields.severity, severity)
  item:add(fields.rule, rule)
  item:add(fields.message, message or rest)
  if reference then item:add(fields.reference, reference:sub(2, -2)) end
  item:add_proto_expert_info(experts[severity], rule .. ": " .. (message or rest))
  return true
end

function proto.dissector(tvb, _, tree)
  if not comments() then return 0 end
  local found = false
  for _, comment in ipairs({comments()}) do found = show(tree, comment.value) or found end
  return found and tvb:len() or 0
end

register_postdissector(proto)

return proto
