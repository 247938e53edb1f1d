-- Writes the frames that a Listener is given as pcapng, under Wireshark's own numbers.
--
-- A Dumper would put all frames on one interface and close the gaps of ignored ones. The analyzer needs the interfaces
-- to tell two networks apart and a copy from a retry, and its messages quote the numbers.
local pack = Struct.pack

local SECTION, INTERFACE, PACKET, CUSTOM = 0x0A0D0D0A, 1, 6, 0xBAD
local IF_NAME, IF_DESCRIPTION, IF_TSRESOL, IF_FCSLEN, EPB_FLAGS, EPB_DROPCOUNT = 2, 3, 9, 13, 2, 4
local NO_LINK_TYPE, NO_TIME = 0xFFFF, string.rep("\255", 8)

local read = {}
for _, name in ipairs({"encap_type", "section_number", "interface_id", "interface_name", "interface_description",
  "time_epoch", "len", "packet_flags", "drop_count"}) do
  read[name] = Field.new("frame." .. name)
end
read.fcs, read.avtp = Field.new("eth.fcs"), Field.new("ieee1722.subtype")

local function value(name)
  local field = read[name]()
  return field and field.value
end

local function padded(bytes)
  return bytes .. string.rep("\0", -#bytes % 4)
end

local function block(kind, body)
  return pack("<I4I4", kind, #body + 12) .. body .. pack("<I4", #body + 12)
end

local function option(code, bytes)
  return bytes and pack("<I2I2", code, #bytes) .. padded(bytes) or ""
end

local function timestamp(time)
  if not time or time.secs < 0 then return NO_TIME end
  local nanoseconds = UInt64.new(time.secs) * 1000000000 + time.nsecs
  return pack("<I4I4", nanoseconds:higher(), nanoseconds:lower())
end

-- Wireshark has numbers of its own for link layers, and gives pcap's only in the header of a file.
local function link_type(encapsulation, path)
  local made, dumper = pcall(Dumper.new, path, wtap_pcap_file_type_subtype(), encapsulation)
  if not made then return NO_LINK_TYPE end
  dumper:close()
  local file = assert(io.open(path, "rb"))
  local header = file:read(24)
  file:close()
  os.remove(path)
  return Struct.unpack("I4", header, 21) % 0x10000
end

local Frames = {}
Frames.__index = Frames

function Frames.new(path)
  local self = setmetatable({path = path, count = 0, interfaces = {}, file = assert(io.open(path, "wb"))}, Frames)
  self:write(block(SECTION, pack("<I4I2I2i4i4", 0x1A2B3C4D, 1, 0, -1, -1)))
  return self
end

function Frames:write(bytes)
  local written, problem = self.file:write(bytes)
  if not written then self.problem = problem end
end

function Frames:interface(encapsulation)
  local key = encapsulation .. " " .. (value("section_number") or 0) .. " " .. (value("interface_id") or 0)
  local interfaces = self.interfaces
  if not interfaces[key] then
    local name = value("interface_name")
    self:write(block(INTERFACE, pack("<I4I4", link_type(encapsulation, self.path .. ".link"), 0)
      .. option(IF_NAME, name ~= "unknown" and name or nil) .. option(IF_DESCRIPTION, value("interface_description"))
      .. option(IF_TSRESOL, "\9") .. option(IF_FCSLEN, "\0")))
    interfaces[key] = {index = #interfaces, fcs_length_at = self.file:seek() - 8}
    interfaces[#interfaces + 1] = key
  end
  local interface = interfaces[key]
  -- Behind other protocols Wireshark guesses at an FCS. Behind AVTP it shows one only if the capture declares it.
  if interface.fcs_length_at and read.fcs() and read.avtp() then
    self.file:seek("set", interface.fcs_length_at)
    self:write("\4")
    self.file:seek("end")
    interface.fcs_length_at = nil
  end
  return interface.index
end

-- Frames must come in order. Those that the user has told Wireshark to ignore do not come, and count as dropped.
function Frames:add(number, tvb)
  local encapsulation, ignored = value("encap_type"), number - self.count - 1
  self.count = number
  -- A custom block takes a number and holds no frame.
  for _ = encapsulation and 1 or 0, ignored do self:write(block(CUSTOM, "\0\0\0\0")) end
  if not encapsulation then return end
  local size, flags, dropped = tvb:len(), value("packet_flags"), value("drop_count")
  if ignored > 0 then dropped = (dropped or UInt64.new(0)) + ignored end
  self:write(block(PACKET, pack("<I4", self:interface(encapsulation)) .. timestamp(value("time_epoch"))
    .. pack("<I4I4", size, value("len") or size) .. padded(size > 0 and tvb:raw(0, size) or "")
    .. option(EPB_FLAGS, flags and pack("<I4", flags)) .. option(EPB_DROPCOUNT, dropped and dropped:encode(true))))
end

-- What went wrong, if anything did.
function Frames:close()
  local _, problem = self.file:close()
  return self.problem or problem
end

return Frames
