-- Runs the installed avdecc-analyze, whose side of this is cli/wireshark.py. A command line holds only the recorded
-- command, the user's options and the names of our files: nothing that comes from a capture.
local command = require("command")

local SEPARATOR = package.config:sub(1, 1)
local FILES = {frames = "frames.pcapng", findings = "findings.txt", report = "report.html"}
local INSTALL = "To check captures from this menu, install avdecc-analyze (it needs Python 3.11 or later), run\n\n"
  .. "    avdecc-analyze lua --install\n\nand restart Wireshark."

local analyzer = {}

function analyzer.command_line(words, windows)
  local quoted = {}
  for index, word in ipairs(words) do
    -- cmd.exe has no way to quote a quote, which no Windows path holds, and expands % even between quotes.
    quoted[index] = windows and '"' .. word:gsub('"', ""):gsub("%%", '"^%%"') .. '"'
      or "'" .. word:gsub("'", "'\\''") .. "'"
  end
  local line = table.concat(quoted, " ") .. " 2>&1"
  return windows and '"' .. line .. '"' or line -- cmd.exe takes the outermost quotes off.
end

local function run(...)
  local words = {}
  for _, some in ipairs({command, ...}) do
    for _, word in ipairs(some) do words[#words + 1] = word end
  end
  local pipe = assert(io.popen(analyzer.command_line(words, SEPARATOR == "\\")))
  local output = pipe:read("*a")
  pipe:close()
  return output
end

-- The paths of one check, in a new private folder. Raises an error that says what to install.
function analyzer.prepare()
  if #command == 0 then error(INSTALL, 0) end
  local output = run({"folder"})
  local folder = output:match("folder: (.*)$")
  if not (folder and Dir.exists(folder)) then error(output .. "\n" .. INSTALL, 0) end
  local paths = {folder = folder}
  for key, name in pairs(FILES) do paths[key] = folder .. SEPARATOR .. name end
  return paths
end

-- The summary, and the comments by frame number. Only the report is left in the folder.
function analyzer.check(paths, options)
  local summary = run({"check", paths.frames, paths.findings}, options, {"--html", paths.report})
  os.remove(paths.frames)
  local file, by_frame = io.open(paths.findings, "rb"), {}
  if not file then error(summary, 0) end
  for number, comment in file:read("*a"):gmatch("(%d+)\t([^\t]*)\t") do
    local frame = tonumber(number)
    by_frame[frame] = by_frame[frame] or {}
    table.insert(by_frame[frame], comment)
  end
  file:close()
  os.remove(paths.findings)
  return summary, by_frame
end

function analyzer.remove(paths)
  for key in pairs(FILES) do os.remove(paths[key]) end
  Dir.remove(paths.folder)
end

return analyzer
