-- Tools > AVDECC > Check this capture, and its window.
local Frames = require("frames")
local analyzer = require("analyzer")
local findings = require("findings")
local proto = require("dissector")
local tables = require("tables")

local paths, window -- Of the latest check.
local busy, opened, watcher

local function close_window()
  local closing = window
  window = nil
  if closing then closing:close() end
end

local function remove_files()
  if paths then analyzer.remove(paths) end
  paths = nil
end

local function forget()
  findings.comments_of = findings.stored
  close_window()
  remove_files()
end

-- A plugin hears the same when a capture is opened as when the open one is dissected again, for another profile or
-- preference. Only a reader of files can tell, so this is one that declines them all.
local function watch_for_captures()
  if watcher then return end
  watcher = FileHandler.new("avdecc-analyze (reads no files)", "avdecc-analyze", "Notices that a file is opened", "rms")
  local function decline()
    opened = true
    return false
  end
  watcher.read_open, watcher.read, watcher.seek_read = decline, decline, decline
  register_filehandler(watcher)
end

local function options()
  local words = {}
  for word in proto.prefs.check_options:gmatch("%S+") do words[#words + 1] = word end
  for name in pairs(tables.unassigned_descriptors) do
    local code = tonumber(proto.prefs[name:lower() .. "_type"])
    if code then words[#words + 1] = "--descriptor-type=" .. name .. "=" .. code end
  end
  return words
end

-- Returns the time of the first frame. A Listener gets them whatever the display filter.
local function write_frames()
  local frames, listener, arriving, start = Frames.new(paths.frames), Listener.new("frame"), false, nil
  -- While a capture runs, new frames arrive in between those that were asked for.
  function findings.comments_of(pinfo) arriving = not pinfo.visited end
  function listener.packet(pinfo, tvb)
    if arriving or pinfo.number <= frames.count then return end
    if pinfo.number == 1 then start = pinfo.abs_ts end
    local added, problem = pcall(frames.add, frames, pinfo.number, tvb)
    if not added then frames.problem = problem end
  end
  retap_packets()
  listener:remove()
  local problem = frames:close()
  if problem then error("Cannot write " .. paths.frames .. ": " .. problem, 0) end
  if frames.count == 0 then error("There are no frames. Open a capture or start one.", 0) end
  if opened then error("Another capture was opened.", 0) end
  return start
end

local function check()
  watch_for_captures()
  paths, opened = analyzer.prepare(), false
  local start = write_frames()
  local summary, by_frame = analyzer.check(paths, options())
  function findings.comments_of(pinfo)
    -- The watcher is not asked about a file whose type the user has chosen.
    if pinfo.number == 1 and start and pinfo.abs_ts ~= start then by_frame = {} end
    return by_frame[pinfo.number]
  end
  return summary
end

local function show_only(filter)
  return function()
    set_filter(filter)
    apply_filter()
  end
end

local function open_window(text)
  local own = TextWindow.new("AVDECC check")
  window = own
  own:set(text)
  own:set_atclose(function() if window == own then window = nil end end)
  if not paths then return end
  own:add_button("Show errors", show_only("avdecc.finding.error"))
  own:add_button("Show all findings", show_only("avdecc.finding"))
  own:add_button("Open report", function() if paths then browser_open_data_file(paths.report) end end)
end

register_menu("AVDECC/Check this capture", function()
  if busy then return end -- Wireshark goes on taking clicks while it reads frames.
  busy = true
  forget()
  local checked, text = pcall(check)
  if not checked then forget() end
  redissect_packets()
  busy = false
  open_window(checked and text or "The capture was not checked.\n\n" .. text)
end, MENU_TOOLS_UNSORTED)

function findings.proto.init()
  if opened and not busy then forget() end
end

-- Lua collects this when Wireshark ends or reloads its plugins.
return setmetatable({}, {__gc = remove_files})
