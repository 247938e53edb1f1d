-- Stream formats: the fields inside the 64-bit value, and what they mean. The twin of protocol/formats.py.
local Reader = require("reader")
local layouts = require("layouts")
local tables = require("tables")
local wire = require("wire")
local words = require("words")

local code, format, get = words.code, string.format, wire.get

local formats = {}

local function masked(value, mask)
  local result = 0
  for bit = 0, 15 do
    if wire.has(value, 2 ^ bit) and wire.has(mask, 2 ^ bit) then result = result + 2 ^ bit end
  end
  return result
end

local rows = {} -- By a format's top 16 bits.

local function row_of(top)
  for _, row in ipairs(tables.formats) do
    if masked(top, row.mask) == row.value then return row end
  end
end

-- The format at `at` as a record, and its text's template if it has one.
function formats.parse(data, at)
  local top = wire.uint(data, at, at + 2)
  rows[top] = rows[top] or row_of(top)
  local reader = Reader.new(data)
  local record = reader:record(layouts[rows[top].layout], at, at + 8)
  if code(record, "sample_format") == "AES3_32BIT" then
    record = reader:record(layouts[tables.aes3_format], at, at + 8)
  end
  return record, rows[top].text
end

local function audio(record, name, rate, channels, sample)
  return format("%s %s, %s%d ch, %s", name, rate and words.frequency(rate) or "unspecified rate",
    get(record, "ut") == 1 and "up to " or "", channels, sample)
end

local DESCRIBE = {}

function DESCRIBE.AafFormat(record)
  local rate, sample = tables.aaf_rates[get(record, "nsr")], code(record, "sample_format")
  local width, depth = tonumber(sample:match("^INT_(%d+)BIT$") or ""), get(record, "bit_depth")
  if width then sample = (depth == width and "" or depth .. " in ") .. width .. " bit" end
  local samples = get(record, "samples_per_frame")
  if rate and samples ~= math.ceil(rate / 8000) then -- Other than class A's.
    sample = format("%s, %d samples per frame", sample, samples)
  end
  return audio(record, "AAF", rate, get(record, "channels_per_frame"), sample)
end

function DESCRIBE.Aes3Format(record)
  return audio(record, "AAF", tables.aaf_rates[get(record, "nsr")], 2 * get(record, "streams_per_frame"), "AES3")
end

function DESCRIBE.Iec61883AudioFormat(record)
  local packetization, rate = code(record, "fdf_evt"), tables.iec_61883_6_rates[get(record, "fdf_sfc")]
  local sample = packetization == "AM824" and "24 bit" or "32 bit"
  return audio(record, "IEC 61883-6 " .. packetization, rate, get(record, "dbs"), sample)
end

function DESCRIBE.CrfFormat(record)
  local kind, rate = code(record, "crf_type"), words.sampling_rate(get(record, "pull"), get(record, "base_frequency"))
  return format("CRF%s %s, interval %d, %d per PDU", kind == "AUDIO_SAMPLE" and "" or " " .. kind, rate,
    get(record, "timestamp_interval"), get(record, "timestamps_per_pdu"))
end

function DESCRIBE.CvfFormat(record)
  return "CVF " .. code(record, "cvf_subtype")
end

-- A format in a few words: "AAF 48 kHz, 8 ch, 32 bit".
function formats.describe(value)
  if wire.is_zero(value) then return "none" end
  local record, template = formats.parse(value, 0)
  local describe = DESCRIBE[record.layout.name]
  if describe then return describe(record) end
  if template then return (template:gsub("{(.-)}", function(name) return (get(record, name)) end)) end
  return (get(record, "v") == 1 and "vendor" or code(record, "format_subtype")) .. " 0x" .. wire.hex(value)
end

return formats
