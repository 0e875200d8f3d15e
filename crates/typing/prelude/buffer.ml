(* Growing strings. *)

type t = { mutable _bytes : bytes; mutable _used : int }

let create capacity = { _bytes = Bytes.create (max 1 capacity); _used = 0 }
let length buffer = buffer._used
let contents buffer = Bytes.sub_string buffer._bytes 0 buffer._used
let to_bytes buffer = Bytes.sub buffer._bytes 0 buffer._used
let clear buffer = buffer._used <- 0
let reset = clear

let sub buffer start count =
  if _outside start count buffer._used then invalid_arg "Buffer.sub" else Bytes.sub_string buffer._bytes start count

let blit buffer start target at count =
  if _outside start count buffer._used || _outside at count (Bytes.length target) then invalid_arg "Buffer.blit"
  else Bytes.blit buffer._bytes start target at count

let nth buffer i = if i < 0 || i >= buffer._used then invalid_arg "Buffer.nth" else Bytes.get buffer._bytes i
let truncate buffer count = if count < 0 || count > buffer._used then invalid_arg "Buffer.truncate" else buffer._used <- count

let _grown bytes needed =
  let larger = Bytes.create (2 * needed) in
  Bytes.blit bytes 0 larger 0 (Bytes.length bytes);
  larger

(* Makes room for [count] more bytes, and gives their position. *)
let _claim buffer count =
  let at = buffer._used in
  if at + count > Bytes.length buffer._bytes then buffer._bytes <- _grown buffer._bytes (at + count);
  buffer._used <- at + count;
  at

let add_char buffer c =
  let at = _claim buffer 1 in
  Bytes.set buffer._bytes at c

let _add blit buffer source start count =
  let at = _claim buffer count in
  blit source start buffer._bytes at count

let add_string buffer s = _add String.blit buffer s 0 (String.length s)
let add_bytes buffer b = _add Bytes.blit buffer b 0 (Bytes.length b)
let add_buffer buffer other = _add Bytes.blit buffer other._bytes 0 other._used

let _add_part length blit buffer source start count =
  if _outside start count (length source) then invalid_arg "Buffer.add_substring/add_subbytes";
  _add blit buffer source start count

let add_substring buffer s start count = _add_part String.length String.blit buffer s start count
let add_subbytes buffer b start count = _add_part Bytes.length Bytes.blit buffer b start count
let add_uint8 buffer n = add_char buffer (Char.unsafe_chr n)
let add_uint16_le buffer n = add_uint8 buffer n; add_uint8 buffer (n asr 8)
let add_uint16_be buffer n = add_uint8 buffer (n asr 8); add_uint8 buffer n
let add_int8 = add_uint8 and add_int16_le = add_uint16_le and add_int16_be = add_uint16_be
let add_uint16_ne = add_uint16_le and add_int16_ne = add_uint16_le
