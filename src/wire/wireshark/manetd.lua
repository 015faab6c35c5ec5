-- Wireshark dissector for what manetd adds to AODV: R-RREQ, the repair messages and all extensions.
-- The fixed part of RFC 3561's own messages goes to Wireshark's AODV dissector.
--
--     tshark -X lua_script:manetd.lua -r CAPTURE -Y manetd.help
--
-- Or copy it to ~/.local/lib/wireshark/plugins/. Field names follow `manetlab decode --json`.
-- A field has one type, so that of an IPv6 address has a name of its own, which ends in 6.

local PORT = 654
local RREQ, RREP, RERR, RREP_ACK, REVERSE_RREQ = 1, 2, 3, 4, 5
local FIRST_MANDATORY = 128
local REST = -1

---@class Family
---@field first_type integer The type of its RREQ.
---@field size integer The bytes of an address.
---@field suffix string The end of the filter name of an address.
---@field make FieldMaker
---@field read fun(range: TvbRange): userdata
---@field is_packed boolean Whether numbers precede addresses, and lists give shared bytes once.

---@type Family
local IPV4 = {
    first_type = 1,
    size = 4,
    suffix = "",
    make = ProtoField.ipv4,
    read = function(range)
        return range:ipv4()
    end,
    is_packed = false,
}
---@type Family
local IPV6 = {
    first_type = 16,
    size = 16,
    suffix = "6",
    make = ProtoField.ipv6,
    read = function(range)
        return range:ipv6()
    end,
    is_packed = true,
}

---@class Scalar
---@field size? integer An address has none, because that depends on its family.
---@field make? FieldMaker
---@field base? integer
---@field bits? [string, integer][] Flags that are shown beneath it.
---@field words? table<integer, string?> What a byte's values stand for. No others are valid.
---@field unused? integer A byte is valid only if it is a multiple of this.

---@param mask integer
---@return FieldMaker
local function bit(mask)
    return function(filter, label)
        return ProtoField.bool(filter, label, 8, nil, mask)
    end
end

---@type table<string, Scalar>
local SCALARS = {
    u8 = { size = 1, make = ProtoField.uint8 },
    u16 = { size = 2, make = ProtoField.uint16 },
    u32 = { size = 4, make = ProtoField.uint32 },
    u64 = { size = 8, make = ProtoField.uint64 },
    i16 = { size = 2, make = ProtoField.int16 },
    i32 = { size = 4, make = ProtoField.int32 },
    hex8 = { size = 1, make = ProtoField.uint8, base = base.HEX },
    hex32 = { size = 4, make = ProtoField.uint32, base = base.HEX },
    hex64 = { size = 8, make = ProtoField.uint64, base = base.HEX },
    -- The two highest bits of one byte.
    first_bit = { size = 0, make = bit(0x80) },
    second_bit = { size = 1, make = bit(0x40), unused = 0x40 },
    news = {
        size = 1,
        make = ProtoField.string,
        words = { [0] = "offer", "alive", "leave", "stall_base", "stall_upper" },
    },
    mode = { size = 1, make = ProtoField.string, words = { [0] = "standby", "both", "layers" } },
    address = {},
    ipv6 = { size = 16, make = ProtoField.ipv6 },
    flags = {
        size = 1,
        make = ProtoField.uint8,
        base = base.HEX,
        bits = {
            { "retry", 0x80 },
            { "last_resort", 0x40 },
            { "overrun", 0x20 },
            { "no_flood", 0x10 },
            { "flood_reply", 0x08 },
            { "salvaged", 0x04 },
            { "refresh", 0x02 },
            { "breaks", 0x01 },
        },
    },
}

---One field of a layout, or a run of equal ones.
---@class Part
---@field scalar string A key of SCALARS.
---@field label string
---@field key? string The end of its filter name. A layout's only part has none.
---@field count? integer How many; REST for as many as there are bytes for.

---@class Layout
---@field name string
---@field parts Part[]

---@param scalar string
---@param label string
---@param key? string
---@param count? integer
---@return Part
local function part(scalar, label, key, count)
    return { scalar = scalar, label = label, key = key, count = count }
end

---@param name string
---@param ... Part
---@return Layout
local function layout(name, ...)
    return { name = name, parts = { ... } }
end

---From its fourth byte on, in the order of IPv4.
local REVERSE_REQUEST = layout(
    "reverse_rreq",
    part("u8", "Hop count", "hop_count"),
    part("u32", "Id", "id"),
    part("address", "Destination", "destination"),
    part("u32", "Destination's sequence number", "destination_seq"),
    part("address", "Source", "source"),
    part("u32", "Reply time (ms)", "reply_time_ms")
)

---@type table<integer, Layout?>
local EXTENSIONS = {
    [1] = layout("hello_interval", part("u32", "HELLO interval (ms)")),
    [64] = layout("energy", part("u64", "Energy of the relays (mJ)")),
    [65] = layout("control_count", part("u32", "Control packets of the relays")),
    [66] = layout("residual_time", part("u32", "Until a relay runs empty (ms)")),
    [67] = layout("request_time", part("u32", "Request time (ms)")),
    [68] = layout("last_hop", part("address", "Last hop")),
    [69] = layout("battery_floor", part("u8", "Battery floor (%)")),
    [70] = layout("trail", part("address", "Node", nil, REST)),
    [71] = layout(
        "fix",
        part("i32", "Position x, y, z (cm)", "position", 3),
        part("i16", "Velocity x, y, z (cm/s)", "velocity", 3),
        part("u16", "Radio range (m)", "range")
    ),
    [72] = layout(
        "help",
        part("u16", "Caller's rank (hops/256)", "rank"),
        part("flags", "Flags", "flags"),
        part("address", "Target", "targets", REST)
    ),
    [73] = layout("offer", part("u16", "Sender's rank (hops/256)")),
    [74] = layout(
        "detour",
        part("u8", "Helper's battery (of 200)", "battery"),
        part("u8", "Helper's range (of 200)", "range"),
        part("u8", "Link's stability (of 200)", "stability", 2),
        part("u8", "Link's nearness (of 200)", "nearness", 2)
    ),
    [75] = layout(
        "check",
        part("address", "Destination", "destination"),
        part("address", "Passed", "trail", REST)
    ),
    [76] = layout("retrace", part("address", "Still to pass", nil, REST)),
    [77] = layout("token", part("u8", "Token")),
    [78] = layout("digests", part("hex32", "Packet digest", nil, REST)),
    [79] = layout("flags", part("flags", "Flags")),
    [80] = layout(
        "quality",
        part("u8", "Lowest battery (%)", "battery"),
        part("u8", "Loss (%)", "loss"),
        part("u8", "Until it fails (s)", "seconds")
    ),
    [81] = layout(
        "group_request",
        part("address", "Source", "source"),
        part("u32", "Serial", "serial"),
        part("u16", "IP id of the next packet", "next"),
        part("u8", "Reach (hops)", "reach"),
        part("address", "Passed", "trail", REST)
    ),
    [82] = layout(
        "group_call",
        part("address", "Receiver", "receiver"),
        part("u32", "Serial", "serial"),
        part("u8", "Reach (hops)", "reach")
    ),
    [83] = layout(
        "group_reply",
        part("news", "News", "news"),
        part("u16", "IP id of the last packet", "last"),
        part("u32", "Serial of the latest plan", "plan"),
        part("address", "Route", "route", REST)
    ),
    [84] = layout("missing", part("u16", "IP id", nil, REST)),
    [85] = layout(
        "group_plan",
        part("address", "Source", "source"),
        part("u32", "Serial", "serial"),
        part("first_bit", "Ended", "ended"),
        part("second_bit", "Repeats packets", "repeats"),
        part("mode", "Mode", "mode"),
        part("u16", "IP id of the oldest packet held", "oldest"),
        part("u16", "IP id of the next packet", "next"),
        part("u16", "IP id of a layer's last packet", "last", 2),
        part("hex64", "DSCPs of the upper layer", "upper")
    ),
    [86] = layout(
        "group_route",
        part("first_bit", "Carries the base layer", "carries"),
        part("second_bit", "Carries the upper layer", "carries"),
        part("address", "Node", "nodes", REST)
    ),
    [87] = layout("gateway", part("u8", "Cost (hops)", "cost"), part("u16", "Holds (s)", "seconds")),
    [88] = layout("prefix", part("address", "Network", "network"), part("u8", "Length", "length")),
    [89] = layout(
        "stamp",
        part("hex64", "Sender's run", "run"),
        part("u64", "Clock (µs)", "clock"),
        part("hex8", "Hardware address", "hardware", 6)
    ),
    [90] = layout("mac", part("hex8", "MAC", nil, 16)),
    [91] = layout("challenge", part("hex64", "Nonce")),
    [92] = layout("response", part("hex64", "Nonce")),
    [93] = layout(
        "ack_frequency",
        part("u8", "Packets", "packets"),
        part("u16", "Longest delay (ms)", "max_delay_ms"),
        part("u16", "Delay (ms)", "delay_ms")
    ),
    [94] = layout("incomplete", part("hex32", "Flow", nil, REST)),
    [95] = layout("claim", part("hex8", "Hardware address", nil, 6)),
    [96] = layout(
        "node",
        part("address", "Address", "address"),
        part("hex8", "Hardware address", "hardware", 6),
        part("u32", "Serial", "serial"),
        part("u8", "Hops", "hops"),
        part("u8", "Tenure", "tenure"),
        part("u8", "Battery (%)", "battery"),
        part("u16", "Step of the epoch", "step"),
        part("address", "Subnet", "subnet"),
        part("u8", "Subnet's length", "subnet_length"),
        part("hex8", "Name", "name", REST)
    ),
    [97] = layout(
        "node_query",
        part("address", "Asker", "asker"),
        part("u32", "Serial", "serial"),
        part("u8", "Hops", "hops"),
        part("hex8", "Name", "name", REST)
    ),
    [98] = layout("epoch", part("u64", "Epoch")),
    [99] = layout("stall", part("u8", "Hops that the warning may still go")),
    [100] = layout("wire", part("u16", "Round trip (µs)")),
    [101] = layout(
        "companion",
        part("ipv6", "Sender's IPv6 address", "address"),
        part("hex8", "Message of IPv6", "message", REST)
    ),
}

---A message that an extension makes of an RFC 3561 one.
---@class Role
---@field kind string
---@field title string

---By message type, then by the name of the extension.
---@type table<integer, table<string, Role?>?>
local ROLES = {
    [RREQ] = {
        help = { kind = "repair", title = "Call for help" },
        group_request = { kind = "group_request", title = "Group request" },
        group_call = { kind = "group_call", title = "Group call" },
        group_plan = { kind = "group_plan", title = "Group plan" },
    },
    [RREP] = {
        offer = { kind = "repair", title = "Offer of a detour" },
        check = { kind = "check", title = "Check" },
        retrace = { kind = "check", title = "Returning check" },
        group_reply = { kind = "group_reply", title = "Group reply" },
    },
}
---@type Role
local RECEIPT = { kind = "receipt", title = "Receipt" }
---@type Role
local REVERSE = { kind = "reverse_rreq", title = "Reverse Route Request" }

local manetd = Proto("manetd", "manetd's additions to AODV")
local aodv = DissectorTable.get("udp.port"):get_dissector(PORT)
local malformed =
    ProtoExpert.new("manetd.malformed", "Malformed", expert.group.MALFORMED, expert.severity.ERROR)
local skipped =
    ProtoExpert.new("manetd.skipped", "Skipped", expert.group.UNDECODED, expert.severity.NOTE)

---By name, or by the layout that they show.
---@type table<any, ProtoField>
local fields = {
    kind = ProtoField.string("manetd.kind", "Kind"),
    extension = ProtoField.uint8("manetd.extension", "Extension type"),
    length = ProtoField.uint8("manetd.length", "Length"),
    data = ProtoField.bytes("manetd.data", "Data"),
}

---By family, then by the part that they show.
---@type table<Family, table<Part, ProtoField>>
local part_fields = { [IPV4] = {}, [IPV6] = {} }

---@param it Layout
local function declare(it)
    if #it.parts > 1 then
        fields[it] = ProtoField.none("manetd." .. it.name, it.name)
    end
    for _, each in ipairs(it.parts) do
        local scalar = SCALARS[each.scalar]
        local filter = "manetd." .. it.name .. (each.key and "." .. each.key or "")
        for family, own in pairs(part_fields) do
            local name = scalar.make and filter or filter .. family.suffix
            local key = name .. " " .. each.label
            fields[key] = fields[key] or (scalar.make or family.make)(name, each.label, scalar.base)
            own[each] = fields[key]
        end
        for _, flag in ipairs(scalar.bits or {}) do
            fields[it.name .. "." .. flag[1]] = bit(flag[2])(filter .. "." .. flag[1], flag[1])
        end
    end
end

declare(REVERSE_REQUEST)
for _, extension in pairs(EXTENSIONS) do
    declare(extension)
end
local declared = {} ---@type ProtoField[]
for _, field in pairs(fields) do
    declared[#declared + 1] = field
end
manetd.fields = declared
manetd.experts = { malformed, skipped }

---One value in a message.
---@class Value
---@field part Part
---@field range TvbRange
---@field head? TvbRange The first bytes of an address, which its list gives only once.

---The values in the bytes from `at` to `stop`, if these parts fit them.
---@param parts Part[]
---@param family Family
---@param tvb Tvb
---@param at integer
---@param stop integer
---@return Value[]?
local function read(parts, family, tvb, at, stop)
    local values = {} ---@type Value[]
    for _, each in ipairs(parts) do
        local scalar = SCALARS[each.scalar]
        local size, byte = scalar.size or family.size, at < stop and tvb:range(at, 1):uint() or 0
        local head ---@type TvbRange?
        if scalar.words and not scalar.words[byte] or byte % (scalar.unused or 1) ~= 0 then
            return nil
        end
        if each.count == REST and not scalar.size and family.is_packed and at < stop then
            if byte >= size or at + 1 + byte > stop then
                return nil
            end
            head = byte > 0 and tvb:range(at + 1, byte) or nil
            at, size = at + 1 + byte, size - byte
        end
        for _ = 1, each.count == REST and math.floor((stop - at) / size) or each.count or 1 do
            if at + math.max(size, 1) > stop then
                return nil
            end
            values[#values + 1] = { part = each, range = tvb:range(at, math.max(size, 1)), head = head }
            at = at + size
        end
    end
    return at == stop and values or nil
end

---What a value stands for, if its own bytes do not give that.
---@param value Value
---@return string|userdata|nil
local function meaning_of(value)
    if value.head then
        local groups = (value.head:bytes():tohex() .. value.range:bytes():tohex()):gsub("....", ":%0")
        return Address.ipv6(groups:sub(2))
    end
    local words = SCALARS[value.part.scalar].words
    return words and words[value.range:uint()]
end

---@param it Layout
---@param values Value[]
---@param family Family
---@param tree TreeItem
local function show(it, values, family, tree)
    for _, value in ipairs(values) do
        local field, range, meaning = part_fields[family][value.part], value.range, meaning_of(value)
        local item = meaning and tree:add(field, range, meaning) or tree:add(field, range)
        for _, flag in ipairs(SCALARS[value.part.scalar].bits or {}) do
            item:add(fields[it.name .. "." .. flag[1]], range)
        end
    end
end

---Shows the extension from `at` to `stop`, and gives its name if it is understood.
---@param family Family
---@param tvb Tvb
---@param at integer
---@param stop integer
---@param tree TreeItem
---@return string?
local function show_extension(family, tvb, at, stop, tree)
    local number, length, whole = tvb:range(at, 1):uint(), stop - at - 2, tvb:range(at, stop - at)
    local known = EXTENSIONS[number]
    local item = known and #known.parts > 1 and tree:add(fields[known], whole) or tree:add(whole, "")
    item:set_text("Extension: " .. (known and known.name or "unknown"))
    item:add(fields.extension, tvb:range(at, 1))
    item:add(fields.length, tvb:range(at + 1, 1))
    local values = known and read(known.parts, family, tvb, at + 2, stop)
    if known and values then
        show(known, values, family, item)
        return known.name
    end
    if length > 0 then
        item:add(fields.data, tvb:range(at + 2, length))
    end
    if number >= FIRST_MANDATORY then
        item:add_proto_expert_info(malformed, "This extension may not be skipped")
    else
        item:add_proto_expert_info(skipped, known and "Its value does not fit" or "Unknown type")
    end
    return nil
end

---Shows all extensions from `at` on, and gives the names of those that are understood.
---@param family Family
---@param tvb Tvb
---@param at integer
---@param tree TreeItem
---@return string[]
local function show_extensions(family, tvb, at, tree)
    local names = {} ---@type string[]
    while at < tvb:len() do
        local stop = at + 2 + (at + 1 < tvb:len() and tvb:range(at + 1, 1):uint() or 0)
        if stop > tvb:len() then
            tree:add_proto_expert_info(malformed, "An extension is cut short")
            break
        end
        names[#names + 1] = show_extension(family, tvb, at, stop, tree)
        at = stop
    end
    return names
end

---The length of a message before its extensions, if the type is known.
---@param family Family
---@param tvb Tvb
---@param message_type integer
---@return integer?
local function fixed_length(family, tvb, message_type)
    if message_type == RERR then
        return 4 + (4 + family.size) * (tvb:len() >= 4 and tvb:range(3, 1):uint() or 0)
    end
    local request, reply = 16 + 2 * family.size, 12 + 2 * family.size
    return ({ [RREQ] = request, [RREP] = reply, [RREP_ACK] = 2, [REVERSE_RREQ] = request })[message_type]
end

---@param message_type integer
---@param names string[]
---@return Role?
local function role_of(message_type, names)
    local has = {} ---@type table<string, boolean>
    for _, name in ipairs(names) do
        local role = (ROLES[message_type] or {})[name]
        if role then
            return role
        end
        has[name] = true
    end
    if message_type == RREP_ACK and has.digests and not has.token then
        return RECEIPT
    end
    return message_type == REVERSE_RREQ and REVERSE or nil
end

---The parts of an R-RREQ in the order of a family.
---@param family Family
---@return Part[]
local function reverse_parts(family)
    local parts, addresses = {}, {} ---@type Part[], Part[]
    for _, each in ipairs(REVERSE_REQUEST.parts) do
        table.insert(family.is_packed and each.scalar == "address" and addresses or parts, each)
    end
    for _, each in ipairs(addresses) do
        table.insert(parts, each)
    end
    return parts
end

---@param family Family
---@param fixed TvbRange The message before its extensions.
---@param pinfo Pinfo
---@param tree TreeItem
local function show_reverse_request(family, fixed, pinfo, tree)
    local item = tree:add(fields[REVERSE_REQUEST], fixed)
    item:set_text(REVERSE.title)
    local values = read(reverse_parts(family), family, fixed:tvb(), 3, fixed:len()) or {}
    show(REVERSE_REQUEST, values, family, item)
    local texts = {} ---@type table<string, string>
    for _, value in ipairs(values) do
        local number = value.part.scalar == "address" and family.read(value.range) or value.range:uint()
        texts[value.part.key or ""] = tostring(number)
    end
    local summary = "D: $destination, S: $source Id=$id Hcnt=$hop_count DSN=$destination_seq"
    pinfo.cols.protocol:set("AODV")
    pinfo.cols.info:set((summary:gsub("%$([%a_]+)", texts)))
end

---@param tvb Tvb
---@param pinfo Pinfo
---@param root TreeItem
---@return integer
function manetd.dissector(tvb, pinfo, root)
    local first_byte = tvb:len() > 0 and tvb:range(0, 1):uint() or 0
    local family = first_byte >= IPV6.first_type and IPV6 or IPV4
    local message_type = first_byte - family.first_type + RREQ
    local fixed = fixed_length(family, tvb, message_type)
    if not fixed or (message_type ~= REVERSE_RREQ and fixed >= tvb:len()) then
        -- It reports a message that is cut short itself, and then raises an error.
        local is_whole, length = pcall(aodv.call, aodv, tvb, pinfo, root)
        return is_whole and length or tvb:len()
    end
    if message_type ~= REVERSE_RREQ then
        aodv:call(tvb:range(0, fixed):tvb(), pinfo, root)
    end
    local tree = root:add(manetd, tvb:range(message_type == REVERSE_RREQ and 0 or fixed))
    if fixed > tvb:len() then
        tree:add_proto_expert_info(malformed, "The R-RREQ is cut short")
        return tvb:len()
    end
    if message_type == REVERSE_RREQ then
        show_reverse_request(family, tvb:range(0, fixed), pinfo, tree)
    end

    local names = show_extensions(family, tvb, fixed, tree)
    local role = role_of(message_type, names)
    if role then
        tree:add(fields.kind, role.kind):set_generated()
        pinfo.cols.info:prepend(role.title .. ": ")
    end
    if #names > 0 then
        pinfo.cols.info:append(" [" .. table.concat(names, " ") .. "]")
    end
    return tvb:len()
end

DissectorTable.get("udp.port"):add(PORT, manetd)
