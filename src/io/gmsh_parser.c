#include "io/gmsh_parser.h"

#include <inttypes.h>
#include <math.h>
#include <string.h>

typedef struct element_shape {
    const char *name;
    int dim, corners;
    bool supported;
    struct {
        int type, nodes;
    } orders[10]; /* Gmsh's element types up to order 5, complete and incomplete */
} element_shape;

/* clang-format off */
static const element_shape shapes[] = {
    {"triangle", 2, 3, true, {{2, 3}, {9, 6}, {20, 9}, {21, 10}, {22, 12}, {23, 15}, {24, 15},
                              {25, 21}}},
    {"tetrahedron", 3, 4, true, {{4, 4}, {11, 10}, {29, 20}, {30, 35}, {31, 56}, {32, 22},
                                 {33, 28}, {137, 16}}},
    {"quadrilateral", 2, 4, true, {{3, 4}, {10, 9}, {16, 8}, {36, 16}, {37, 25}, {38, 36},
                                   {39, 12}, {40, 16}, {41, 20}}},
    {"hexahedron", 3, 8, true, {{5, 8}, {12, 27}, {17, 20}, {92, 64}, {93, 125}, {94, 216},
                                {99, 32}, {100, 44}, {101, 56}}},
    {"line", 1, 2, true, {{1, 2}, {8, 3}, {26, 4}, {27, 5}, {28, 6}}},
    {"point", 0, 1, true, {{15, 1}}},
    {"prism", 3, 6, false, {{6, 6}, {13, 18}, {18, 15}}},
    {"pyramid", 3, 5, false, {{7, 5}, {14, 14}, {19, 13}}},
};
/* clang-format on */

static const element_shape *shape_of(int64_t type, int *nodes) {
    for (size_t s = 0; s < sizeof shapes / sizeof *shapes; s++)
        for (int order = 0; shapes[s].orders[order].nodes; order++)
            if (shapes[s].orders[order].type == type) {
                *nodes = shapes[s].orders[order].nodes;
                return &shapes[s];
            }
    return NULL;
}

int htlr_gmsh_top_dim(const htlr_gmsh_parser *parser) {
    int dim = 3;
    while (dim > 0 && !parser->elements[dim])
        dim--;
    return dim;
}

static void read_format(htlr_gmsh_parser *parser) {
    htlr_gmsh_stream *in = &parser->stream;
    htlr_gmsh_word(in);
    parser->version = !strcmp(in->word, "2.2") ? 2 : 4;
    if (parser->version == 4 && strcmp(in->word, "4.1") != 0 && !feof(in->file))
        htlr_gmsh_fail(in,
                       "Gmsh format version %.20s is not read, only 2.2 and 4.1: convert it with "
                       "\"gmsh OLD.msh -save -format msh41 -o NEW.msh\"",
                       in->word);
    const int64_t binary = htlr_gmsh_text_integer(in, "the file type");
    const int64_t bytes = htlr_gmsh_text_integer(in, "the data size");
    if (binary != 0 && binary != 1)
        htlr_gmsh_fail(in, "the file type is %" PRId64 ", neither 0 (ASCII) nor 1 (binary)",
                       binary);
    if (binary && bytes != 4 && bytes != 8)
        htlr_gmsh_fail(in, "the data size is %" PRId64 ", neither 4 nor 8", bytes);
    if (binary && in->status == HTLR_OK) {
        htlr_gmsh_end_line(in);
        in->binary = true;
        in->size_bytes = parser->version == 4 ? (int)bytes : 4;
        in->real_bytes = parser->version == 2 ? (int)bytes : 8;
        const int64_t one = htlr_gmsh_int(in, "1");
        in->swapped = one == 1 << 24;
        if (one != 1 && !in->swapped)
            htlr_gmsh_fail(in, "the mark of the byte order is damaged");
    }
    htlr_gmsh_leave(in);
}

static void read_section_counts(htlr_gmsh_parser *parser) {
    htlr_gmsh_stream *in = &parser->stream;
    if (parser->version == 2) {
        parser->in_section = htlr_gmsh_text_integer(in, "a count");
        if (parser->in_section < 0)
            htlr_gmsh_fail(in, "expected a count, found %" PRId64, parser->in_section);
    }
    if (in->binary)
        htlr_gmsh_end_line(in);
    if (parser->version == 4) {
        parser->blocks = htlr_gmsh_size(in, "the number of blocks");
        parser->in_section = htlr_gmsh_size(in, "a count");
        /* Of no use here, and some programs write anything for an empty section. */
        for (int bound = 0; bound < 2; bound++)
            (void)(in->binary ? htlr_gmsh_size : htlr_gmsh_int)(in, "the range of the tags");
    }
}

static void note_ghost_entity(htlr_gmsh_parser *parser, int64_t tag) {
    const int runs = parser->ghost_runs;
    if (runs > 0 && tag == parser->ghosts[runs - 1].last + 1) {
        parser->ghosts[runs - 1].last = tag;
    } else if (runs < HTLR_GMSH_GHOST_RUNS && tag < INT32_MAX) {
        parser->ghosts[runs].first = parser->ghosts[runs].last = tag;
        parser->ghost_runs++;
    } else {
        htlr_gmsh_fail(&parser->stream, "the tags of the ghost entities are too large or too "
                                        "scattered: save the mesh without ghost cells");
    }
}

/* The file of one partition lists its ghost cells in $Elements like its own. Only the start of
 * $PartitionedEntities tells them apart. Each dimension has its own tags, and ghosts have the
 * highest. */
static void read_ghost_entities(htlr_gmsh_parser *parser) {
    htlr_gmsh_stream *in = &parser->stream;
    if (in->binary)
        htlr_gmsh_end_line(in);
    (void)htlr_gmsh_size(in, "the number of partitions");
    const int64_t count = htlr_gmsh_size(in, "the number of ghost entities");
    parser->ghost_dim = parser->ghost_runs = 0;
    for (int64_t i = 0; i < count && in->status == HTLR_OK; i++) {
        note_ghost_entity(parser, htlr_gmsh_int(in, "a ghost entity's tag"));
        (void)htlr_gmsh_int(in, "a ghost entity's partition");
    }
    for (int dim = 0; dim <= 3; dim++)
        if (htlr_gmsh_size(in, "a number of entities") > 0)
            parser->ghost_dim = dim;
    htlr_gmsh_skip(in);
}

static bool is_ghost_entity(const htlr_gmsh_parser *parser, int64_t dim, int64_t tag) {
    for (int i = 0; i < parser->ghost_runs && dim >= parser->ghost_dim; i++)
        if (tag >= parser->ghosts[i].first && tag <= parser->ghosts[i].last)
            return true;
    return false;
}

static void enter_section(htlr_gmsh_parser *parser) {
    htlr_gmsh_stream *in = &parser->stream;
    if (!htlr_gmsh_enter(in)) {
        parser->finished = true;
        if (!parser->version)
            htlr_gmsh_fail(in, "this is no Gmsh mesh file: it has no $MeshFormat");
        return;
    }
    parser->parametric = parser->version == 2 && !strcmp(in->section, "ParametricNodes");
    const bool nodes = parser->parametric || !strcmp(in->section, "Nodes");
    if (!strcmp(in->section, "MeshFormat")) {
        if (parser->version)
            htlr_gmsh_skip(in); /* repeated before appended views */
        else
            read_format(parser);
    } else if (!strcmp(in->section, "NOD")) {
        htlr_gmsh_fail(in, "Gmsh format version 1 is not read, only 2.2 and 4.1");
    } else if (parser->version == 4 && !strcmp(in->section, "PartitionedEntities")) {
        read_ghost_entities(parser);
    } else if (!nodes && strcmp(in->section, "Elements") != 0) {
        htlr_gmsh_skip(in);
    } else if (!parser->version) {
        htlr_gmsh_fail(in, "$%s comes before $MeshFormat", in->section);
    } else {
        parser->reading = nodes ? HTLR_GMSH_NODES : HTLR_GMSH_ELEMENTS;
        read_section_counts(parser);
    }
}

static void keep_node_tags(htlr_gmsh_parser *parser) {
    for (int64_t i = 0; i < parser->in_block && i < HTLR_GMSH_TAGS; i++)
        parser->node_tags[i] = htlr_gmsh_size(&parser->stream, "a node's tag");
    parser->next_tag = 0;
    parser->later_tags = parser->stream.position;
}

static void pass_node_tags(htlr_gmsh_parser *parser) {
    keep_node_tags(parser);
    for (int64_t i = HTLR_GMSH_TAGS; i < parser->in_block && parser->stream.status == HTLR_OK; i++)
        (void)htlr_gmsh_size(&parser->stream, "a node's tag");
}

static int64_t next_node_tag(htlr_gmsh_parser *parser) {
    if (parser->next_tag == HTLR_GMSH_TAGS) {
        const htlr_gmsh_position here = parser->stream.position;
        htlr_gmsh_seek(&parser->stream, parser->later_tags);
        keep_node_tags(parser);
        htlr_gmsh_seek(&parser->stream, here);
    }
    return parser->node_tags[parser->next_tag++];
}

static void enter_block(htlr_gmsh_parser *parser) {
    htlr_gmsh_stream *in = &parser->stream;
    const bool nodes = parser->reading == HTLR_GMSH_NODES;
    if (parser->version == 4) {
        const int64_t dim = htlr_gmsh_int(in, "a block's dimension");
        if (dim < 0 || dim > 3)
            htlr_gmsh_fail(in, "a block has the dimension %" PRId64, dim);
        parser->ghost_block = is_ghost_entity(parser, dim, htlr_gmsh_int(in, "a block's entity"));
        parser->type = htlr_gmsh_int(in, nodes ? "0 or 1" : "an element type");
        parser->parameters = parser->type ? dim : 0;
        parser->in_block = htlr_gmsh_size(in, "a block's size");
        parser->blocks--;
    } else if (in->binary && !nodes) {
        parser->type = htlr_gmsh_int(in, "an element type");
        parser->in_block = htlr_gmsh_size(in, "a block's size");
        parser->tags = htlr_gmsh_size(in, "the number of tags");
    } else {
        parser->in_block = parser->in_section;
    }
    if (parser->in_block > parser->in_section)
        htlr_gmsh_fail(in, "the blocks of $%s hold more than its header says", in->section);
    if (parser->version == 4 && nodes)
        pass_node_tags(parser);
}

static void read_node(htlr_gmsh_parser *parser, htlr_gmsh_node *node) {
    htlr_gmsh_stream *in = &parser->stream;
    node->tag = parser->version == 2 ? htlr_gmsh_size(in, "a node's tag") : next_node_tag(parser);
    for (int k = 0; k < 3; k++) {
        node->point.at[k] = htlr_gmsh_real(in, "a coordinate");
        if (!isfinite(node->point.at[k]))
            htlr_gmsh_fail(in, "a coordinate of node %" PRId64 " is not finite", node->tag);
    }
    node->place = in->place;

    int64_t parameters = parser->version == 4 ? parser->parameters : 0;
    if (parser->parametric) {
        const int64_t dim = htlr_gmsh_int(in, "a node's dimension");
        (void)htlr_gmsh_int(in, "a node's entity");
        parameters = dim == 1 || dim == 2 ? dim : 0;
    }
    for (int64_t i = 0; i < parameters; i++)
        (void)htlr_gmsh_real(in, "a parametric coordinate");
}

/* Returns whether it could be a cell of the mesh. */
static bool read_element(htlr_gmsh_parser *parser, htlr_gmsh_element *element) {
    htlr_gmsh_stream *in = &parser->stream;
    *element = (htlr_gmsh_element){.tag = htlr_gmsh_size(in, "an element's tag")};
    element->place = in->place;
    if (parser->version == 2 && !in->binary) {
        parser->type = htlr_gmsh_int(in, "an element type");
        parser->tags = htlr_gmsh_size(in, "the number of tags");
    }
    int nodes = 0;
    const element_shape *shape = shape_of(parser->type, &nodes);
    if (!shape || !shape->supported) {
        htlr_gmsh_fail(in,
                       "element %" PRId64 " has type %" PRId64 " (%s); cells must be triangles, "
                       "quadrilaterals, tetrahedra or hexahedra, of order 5 at most",
                       element->tag, parser->type, shape ? shape->name : "unknown");
        return false;
    }
    for (int64_t i = 0; i < parser->tags && in->status == HTLR_OK; i++)
        (void)htlr_gmsh_int(in, "a tag of an element");
    for (int i = 0; i < nodes; i++) {
        const int64_t node = htlr_gmsh_size(in, "a node of an element");
        if (i < shape->corners)
            element->node[i] = node;
    }
    if (parser->ghost_block)
        return false;
    element->dim = (int16_t)shape->dim;
    element->corners = (int16_t)shape->corners;
    element->curved = nodes > shape->corners;
    element->ordinal = parser->elements[shape->dim]++;
    return shape->dim >= 2 && shape->dim == htlr_gmsh_top_dim(parser);
}

static void leave_section(htlr_gmsh_parser *parser) {
    htlr_gmsh_stream *in = &parser->stream;
    if (parser->in_section)
        htlr_gmsh_fail(in, "the blocks of $%s hold less than its header says", in->section);
    htlr_gmsh_leave(in);
    parser->reading = HTLR_GMSH_OUTSIDE;
}

htlr_status htlr_gmsh_parse(htlr_gmsh_parser *parser, htlr_gmsh_batch *batch) {
    batch->node_count = batch->element_count = 0;
    while (!parser->finished && parser->stream.status == HTLR_OK &&
           batch->node_count < batch->room && batch->element_count < batch->room) {
        if (parser->reading == HTLR_GMSH_OUTSIDE) {
            enter_section(parser);
        } else if (parser->in_block) {
            if (parser->reading == HTLR_GMSH_NODES)
                read_node(parser, &batch->nodes[batch->node_count++]);
            else
                batch->element_count +=
                    read_element(parser, &batch->elements[batch->element_count]);
            parser->in_block--;
            parser->in_section--;
        } else if (parser->version == 4 ? parser->blocks : parser->in_section) {
            enter_block(parser);
        } else {
            leave_section(parser);
        }
    }
    return parser->stream.status;
}
