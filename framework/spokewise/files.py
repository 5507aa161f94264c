"""Writing files whole or not at all, and JSON that holds numpy arrays."""

from spokewise.base.files import LONGEST_LIST, check_writable, pack, plain, read_json, replacing, unpack, write_json

__all__ = ["LONGEST_LIST", "check_writable", "pack", "plain", "read_json", "replacing", "unpack", "write_json"]
