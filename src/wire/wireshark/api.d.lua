---@meta
-- The part of Wireshark's Lua API that the dissector uses, for the type checker.

---@class Tvb
---@field len fun(self: Tvb): integer
---@field range fun(self: Tvb, offset: integer, length?: integer): TvbRange

---@class TvbRange
---@field uint fun(self: TvbRange): integer
---@field ipv4 fun(self: TvbRange): userdata
---@field ipv6 fun(self: TvbRange): userdata
---@field bytes fun(self: TvbRange): ByteArray
---@field len fun(self: TvbRange): integer
---@field tvb fun(self: TvbRange): Tvb

---@class ByteArray
---@field tohex fun(self: ByteArray): string

---@class Address
---@field ipv6 fun(text: string): userdata
Address = {}

---@class TreeItem
---@field add fun(self: TreeItem, what: Proto|ProtoField|TvbRange, where: TvbRange|string, value?: string|userdata): TreeItem
---@field add_proto_expert_info fun(self: TreeItem, info: ProtoExpert, text: string)
---@field set_generated fun(self: TreeItem)
---@field set_text fun(self: TreeItem, text: string)

---@class Column
---@field set fun(self: Column, text: string)
---@field append fun(self: Column, text: string)
---@field prepend fun(self: Column, text: string)

---@class Pinfo
---@field cols { info: Column, protocol: Column }

---@class Dissector
---@field call fun(self: Dissector, tvb: Tvb, pinfo: Pinfo, tree: TreeItem): integer

---@class DissectorTable
---@field get fun(name: string): DissectorTable
---@field get_dissector fun(self: DissectorTable, port: integer): Dissector
---@field add fun(self: DissectorTable, port: integer, proto: Proto)
DissectorTable = {}

---@class Proto
---@field fields ProtoField[]
---@field experts ProtoExpert[]
---@field dissector fun(tvb: Tvb, pinfo: Pinfo, tree: TreeItem): integer

---@type fun(name: string, description: string): Proto
Proto = nil

---@alias FieldMaker fun(filter: string, label: string, base?: integer): ProtoField

---@class ProtoField
---@field bool fun(filter: string, label: string, width: integer, words: nil, mask: integer): ProtoField
---@field bytes FieldMaker
---@field int16 FieldMaker
---@field int32 FieldMaker
---@field ipv4 FieldMaker
---@field ipv6 FieldMaker
---@field none FieldMaker
---@field string FieldMaker
---@field uint8 FieldMaker
---@field uint16 FieldMaker
---@field uint32 FieldMaker
---@field uint64 FieldMaker
ProtoField = {}

---@class ProtoExpert
---@field new fun(filter: string, text: string, group: integer, severity: integer): ProtoExpert
ProtoExpert = {}

base = { HEX = 2 }
expert = { group = { MALFORMED = 0, UNDECODED = 0 }, severity = { ERROR = 0, NOTE = 0 } }
