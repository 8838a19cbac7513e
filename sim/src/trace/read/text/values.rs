//! From a field to a number, a key or an operation.

use clockhand::internal::mix;

/// Words for operations. Deletions and read-modify-writes count as writes.
const READS: &[&str] = &[
    "r", "read", "l", "load", "i", "get", "gets", "head", "fetch", "select", "lookup", "rs", "ra",
];
const WRITES: &[&str] = &[
    "w", "write", "s", "store", "m", "set", "put", "post", "add", "replace", "cas", "append",
    "prepend", "incr", "decr", "insert", "update", "delete", "del", "ws",
];

/// SCSI's READ and WRITE of 6, 10, 12 and 16 bytes.
const SCSI_READS: [u64; 4] = [0x08, 0x28, 0xa8, 0x88];
const SCSI_WRITES: [u64; 4] = [0x0a, 0x2a, 0xaa, 0x8a];

/// A whole number: decimal, `0x` hexadecimal, or dressed by a spreadsheet as `1,024`, `512.00` or
/// `5.12E+02`.
#[inline]
pub(super) fn number(field: &str) -> Option<u64> {
    field.parse().ok().or_else(|| dressed_number(field))
}

fn dressed_number(field: &str) -> Option<u64> {
    if !field.starts_with(|c: char| c.is_ascii_digit()) {
        return None;
    }
    if field.starts_with("0x") || field.starts_with("0X") {
        return hexadecimal(field);
    }
    if let Some((mantissa, exponent)) = scientific(field) {
        // R and NumPy write `e` and lose nothing. Spreadsheets write `E`, and may drop digits.
        let decimals = mantissa.len().saturating_sub(2);
        let value: f64 = field.replace(',', ".").parse().ok()?;
        let is_exact = (field.contains('e') || decimals >= exponent) && value < 1e15;
        return (is_exact && value.fract() == 0.0).then_some(value as u64);
    }
    // Three zeros after the mark could be thousands.
    let zeros = [".0", ".00", ",0", ",00"];
    let whole = zeros.iter().find_map(|zeros| field.strip_suffix(zeros)).unwrap_or(field);
    let mut groups = whole.split([',', '\'', '\u{2019}', '\u{a0}', '\u{202f}']);
    let first = groups.next()?;
    groups.try_fold(first.parse::<u64>().ok()?, |sum, group| {
        let group: u64 = group.parse().ok().filter(|_| group.len() == 3 && first.len() <= 3)?;
        sum.checked_mul(1000)?.checked_add(group)
    })
}

/// A hexadecimal number, with or without `0x`.
#[inline]
pub(super) fn hexadecimal(field: &str) -> Option<u64> {
    let digits = field.strip_prefix("0x").or_else(|| field.strip_prefix("0X")).unwrap_or(field);
    u64::from_str_radix(digits, 16).ok()
}

/// Whether a field belongs among numbers, though it may be negative, very long, or bare hexadecimal.
pub(super) fn is_numeric(field: &str) -> bool {
    let digits = field.strip_prefix('-').unwrap_or(field);
    number(field).is_some()
        || (!digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_hexdigit()))
}

/// The mantissa and the exponent of a number such as `1.30532E+19`.
pub(super) fn scientific(field: &str) -> Option<(&str, usize)> {
    let (before, exponent) = field.split_once('+')?;
    let mantissa = before.strip_suffix(['e', 'E'])?;
    mantissa.replace(',', ".").parse::<f64>().ok()?;
    Some((mantissa, exponent.parse().ok()?))
}

/// Whether a field is several numbers, which one key never is.
pub(super) fn is_list(field: &str) -> bool {
    let separators = [' ', '\t', ',', ';'];
    field.contains(separators)
        && field.chars().all(|c| c.is_ascii_digit() || separators.contains(&c))
}

/// A number is its own key, and text is hashed.
pub(super) fn key(field: &str) -> u64 {
    number(field).unwrap_or_else(|| hash(field))
}

/// The same on every platform and in every run, so that results repeat.
pub(super) fn hash(text: &str) -> u64 {
    text.as_bytes().chunks(8).fold(mix(!(text.len() as u64)), |state, chunk| {
        let mut word = [0; 8];
        word[..chunk.len()].copy_from_slice(chunk);
        mix(state ^ u64::from_le_bytes(word))
    })
}

/// Whether a word such as `R` or `set` means a write.
#[inline]
pub(super) fn operation_word(field: &str) -> Option<bool> {
    let among = |words: &[&str]| words.iter().any(|word| word.eq_ignore_ascii_case(field));
    if among(READS) { Some(false) } else { among(WRITES).then_some(true) }
}

/// Whether a word or a SCSI opcode means a write.
#[inline]
pub(super) fn operation(field: &str) -> Option<bool> {
    operation_word(field).or_else(|| {
        let code = hexadecimal(field)?;
        if SCSI_READS.contains(&code) {
            Some(false)
        } else {
            SCSI_WRITES.contains(&code).then_some(true)
        }
    })
}

/// The value in a column with a name such as `is_write`.
pub(super) fn write_flag(field: &str) -> Option<bool> {
    match field.to_ascii_lowercase().as_str() {
        "1" | "true" | "yes" => Some(true),
        "0" | "false" | "no" => Some(false),
        word => operation_word(word),
    }
}
