-- Shows findings in the Info column, the tree and Expert Information. A finding may be on any frame, gPTP's, MSRP's or
-- a stream's too, so this is a protocol of its own that runs after all others.
local parse = require("comments")
local rules = require("rules")

local MAX_NEWER_RULES = 32 -- Of each severity. Any more share the last group.
local MAX_IN_INFO = 2
local LINE = 80 -- Wireshark neither wraps a label nor shows more than 240 bytes of it.
local LEVELS = {error = "ERROR", warning = "WARN", info = "NOTE"}
local TEXTS = {"message", "entity", "expected", "observed", "reference", "fix", "severity", "rule", "category"}

local proto = Proto("avdecc.finding", "avdecc-analyze finding")

local fields = {
  count = ProtoField.uint32("avdecc.finding.count", "count"),
  related_frames = ProtoField.framenum("avdecc.finding.related_frames", "related frame"),
  affected = ProtoField.string("avdecc.finding.affected", "affected"),
}
for _, name in ipairs(TEXTS) do fields[name] = ProtoField.string("avdecc.finding." .. name, name) end
for severity in pairs(LEVELS) do fields[severity] = ProtoField.none("avdecc.finding." .. severity, severity) end
proto.fields = fields

-- Expert Information makes a group of each kind of item, and kinds can be registered only now. So a rule that is
-- newer than this file takes one of the spare kinds.
local experts, spares, registered = {}, {}, {}
for severity, level in pairs(LEVELS) do
  local function register(name, title)
    registered[#registered + 1] = ProtoExpert.new("avdecc.finding." .. severity .. "." .. name, title,
      expert.group.PROTOCOL, expert.severity[level])
    return registered[#registered]
  end
  experts[severity], spares[severity] = {}, {taken = 0}
  for _, rule in ipairs(rules[severity]) do experts[severity][rule] = register(rule, rule) end
  for index = 1, MAX_NEWER_RULES do
    spares[severity][index] = register("other_" .. index, "A rule of another release of avdecc-analyze")
  end
end
proto.experts = registered

local function expert_of(finding)
  local known, spare = experts[finding.severity], spares[finding.severity]
  if not known[finding.rule] and spare.taken < #spare then
    spare.taken = spare.taken + 1
    known[finding.rule] = spare[spare.taken]
  end
  return known[finding.rule] or spare[#spare]
end

local function add_text(tree, name, text)
  local item, lines = tree:add(fields[name], text), {}
  for word in text:gmatch(" *[^ ]+") do
    if #lines == 0 or #lines[#lines] + #word > LINE then lines[#lines + 1] = "" end
    lines[#lines] = lines[#lines] .. word
  end
  item:set_text(name .. ": " .. (lines[1] or ""))
  for index = 2, #lines do tree:add("   " .. lines[index]) end
end

local function add_finding(tree, finding, frame)
  local item = tree:add(proto):set_text("avdecc-analyze: " .. finding.severity .. " " .. finding.rule)
  for _, name in ipairs(TEXTS) do
    if finding[name] then add_text(item, name, finding[name]) end
  end
  local count = tonumber((finding.count or ""):match("^%d+$") or "")
  if count then item:add(fields.count, math.min(count, 0x7FFFFFFF)) end
  for entity in (finding.affected or ""):gmatch("[^, ]+") do item:add(fields.affected, entity) end
  -- In a file that was cut or merged after the check, the numbers are those of other frames.
  for number in (tonumber(finding.frame or "") == frame and finding.related_frames or ""):gmatch("%d+") do
    if #number < 10 then item:add(fields.related_frames, tonumber(number)) end
  end
  item:add(fields[finding.severity]):set_hidden()
  item:add_proto_expert_info(expert_of(finding), finding.rule .. ": " .. finding.message)
end

local function label(findings)
  local labels, seen = {}, {}
  for _, finding in ipairs(findings) do
    local text = finding.severity .. " " .. finding.rule
    if not seen[text] then labels[#labels + 1], seen[text] = text, true end
  end
  local more = #labels > MAX_IN_INFO and ", +" .. #labels - MAX_IN_INFO or ""
  return "[" .. table.concat(labels, ", ", 1, math.min(#labels, MAX_IN_INFO)) .. more .. "] "
end

local comment_field = Field.new("frame.comment")

-- The menu replaces `comments_of` while it has findings of its own.
local findings = {proto = proto}

function findings.stored()
  if not comment_field() then return nil end
  local comments = {comment_field()}
  for index, comment in ipairs(comments) do comments[index] = comment.value end
  return comments
end

findings.comments_of = findings.stored

function proto.dissector(tvb, pinfo, tree)
  local comments = findings.comments_of(pinfo)
  local found = comments and parse(comments)
  if not found or #found == 0 then return 0 end
  for _, finding in ipairs(found) do add_finding(tree, finding, pinfo.number) end
  pinfo.cols.info:prepend(label(found))
  return tvb:len()
end

register_postdissector(proto)

return findings
