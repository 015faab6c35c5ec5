std = "min"
max_line_length = 110
read_globals = { "Address", "DissectorTable", "Proto", "ProtoExpert", "ProtoField", "base", "expert" }
