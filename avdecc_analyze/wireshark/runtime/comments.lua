-- Findings out of a frame's comments. The twin of report/files/comments.py.
local RANKS = {error = 1, warning = 2, info = 3}

local function statement(comment)
  local severity, rule, rest = comment:match("^avdecc%-analyze: (%l+) ([%w-]+): (.*)$")
  if not RANKS[severity] then return nil end
  -- Both the message and the reference may hold brackets of their own.
  local message, reference = rest:match("^(.*) (%b())$")
  return {severity = severity, rule = rule, message = message or rest, reference = reference and reference:sub(2, -2)}
end

-- The findings, the worst first. Those of the first release have no details, and other people's comments are none.
return function(comments)
  local findings, latest = {}, nil
  for _, comment in ipairs(comments) do
    if latest and comment:find("^avdecc%-analyze details |") then
      for key, value in (comment:gsub("||", "\1") .. " "):gmatch("| ([%l_]+): ([^|]*) ") do
        latest[key] = latest[key] or value:gsub("\1", "|")
      end
    end
    latest = statement(comment)
    if latest then
      local place = #findings + 1
      while place > 1 and RANKS[findings[place - 1].severity] > RANKS[latest.severity] do place = place - 1 end
      table.insert(findings, place, latest)
    end
  end
  return findings
end
