//! Hashes for keys. They never depend on addresses, so a key is the same in every attempt and every run.

pub fn mix(state: u64, word: u64) -> u64 {
    let product = u128::from(state ^ 0x243f_6a88_85a3_08d3) * 0x9e37_79b9_7f4a_7c15_u128;
    let folded = (product as u64 ^ (product >> 64) as u64).wrapping_add(word);
    (folded ^ (folded >> 31)).wrapping_mul(0xbf58_476d_1ce4_e5b9)
}

pub fn of_bytes(bytes: &[u8]) -> u64 {
    bytes.chunks(8).fold(bytes.len() as u64, |state, chunk| {
        mix(state, chunk.iter().fold(0, |word, &byte| word << 8 | u64::from(byte)))
    })
}

/// Never zero, which stands for "none" wherever these are used.
pub fn short(hash: u64) -> u32 {
    (hash >> 32) as u32 | 1
}
