#include "io/table/characters.h"

enum { INVISIBLE = -2, END_OF_DOS_FILE = 0x1a };

void htlr_characters_start(htlr_characters *stream, FILE *file) {
    unsigned char b[4] = {1, 1, 1, 1};
    *stream = (htlr_characters){.file = file, .unit_bytes = 1};
    stream->cut = fseek(file, 0, SEEK_SET) != 0;
    const size_t got = fread(b, 1, sizeof b, file);
    stream->cut |= fseek(file, 0, SEEK_SET) != 0;

    /* Without a byte-order mark, the zero bytes of the first character give it away. */
    const bool big_mark = b[0] == 0xfe && b[1] == 0xff, small_mark = b[0] == 0xff && b[1] == 0xfe;
    if (got == 4 && ((!b[0] && !b[1]) || (!b[2] && !b[3])))
        stream->unit_bytes = 4;
    else if (got >= 2 && (big_mark || small_mark || !b[0] || !b[1]))
        stream->unit_bytes = 2;
    stream->big_endian = big_mark || !b[0];
}

/* A byte that does not start a UTF-8 sequence stands for itself, as in Latin-1. */
static int64_t next_utf8(htlr_characters *stream) {
    const int lead = getc_unlocked(stream->file);
    if (lead < 0xc2 || lead > 0xf4)
        return lead;
    const int more = 1 + (lead >= 0xe0) + (lead >= 0xf0);
    int64_t code = lead & 0x3f >> more;
    for (int i = 0; i < more; i++) {
        const int byte = getc_unlocked(stream->file);
        if ((byte & 0xc0) != 0x80) {
            (void)ungetc(byte, stream->file);
            return '?';
        }
        code = code << 6 | (byte & 0x3f);
    }
    return code < 0x80 ? '?' : code;
}

static int64_t next_unit(htlr_characters *stream) {
    int64_t code = 0;
    for (int i = 0; i < stream->unit_bytes; i++) {
        const int byte = getc_unlocked(stream->file);
        if (byte == EOF) {
            stream->cut |= i > 0;
            return EOF;
        }
        code |= (int64_t)byte << 8 * (stream->big_endian ? stream->unit_bytes - 1 - i : i);
    }
    return code;
}

static int simplified(int64_t code) {
    if (code == 0xfeff || code == 0x2060 || (code >= 0x200b && code <= 0x200f) ||
        code == END_OF_DOS_FILE)
        return INVISIBLE;
    if (code == 0xa0 || code == 0x202f || code == 0x3000 || (code >= 0x2000 && code <= 0x200a) ||
        code == '\f' || code == '\v')
        return ' ';
    if (code == 0x2212 || (code >= 0x2010 && code <= 0x2013))
        return '-';
    if (code >= 0xff01 && code <= 0xff5e) /* the full-width forms */
        return (int)(code - 0xff01) + '!';
    if (code == 0x201c || code == 0x201d)
        return '"';
    if (code == 0x2028 || code == 0x2029)
        return '\n';
    return code < 0x7f ? (int)code : '?';
}

int htlr_characters_next(htlr_characters *stream) {
    for (;;) {
        const int64_t code = stream->unit_bytes == 1 ? next_utf8(stream) : next_unit(stream);
        const int c = code >= ' ' && code < 0x7f ? (int)code : simplified(code);
        const bool ends_return = stream->after_return && c == '\n';
        stream->after_return = c == '\r';
        if (c == '\r')
            return '\n';
        if (c == INVISIBLE || ends_return)
            continue;
        if (c == EOF || c >= ' ' || c == '\n' || c == '\t')
            return c;
        stream->binary = true;
        return EOF;
    }
}
