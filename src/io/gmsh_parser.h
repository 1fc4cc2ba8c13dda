/* The nodes and elements of a Gmsh 2.2 or 4.1 file, a batch at a time. */
#ifndef HTLR_IO_GMSH_PARSER_H
#define HTLR_IO_GMSH_PARSER_H

#include "io/gmsh_stream.h"
#include "mesh/cell.h"

/* `place` is that of htlr_gmsh_stream. */
typedef struct htlr_gmsh_node {
    int64_t tag, place;
    htlr_point point;
} htlr_gmsh_node;

typedef struct htlr_gmsh_element {
    int64_t tag, place;
    int64_t ordinal;                /* among the elements of its dimension */
    int64_t node[HTLR_MAX_CORNERS]; /* the corners' tags */
    int16_t dim, corners;
    int32_t curved; /* it has further nodes */
} htlr_gmsh_element;

enum { HTLR_GMSH_TAGS = 2048, HTLR_GMSH_GHOST_RUNS = 256 };

/* Starts zeroed, but for the stream's file and name. */
typedef struct htlr_gmsh_parser {
    htlr_gmsh_stream stream;
    int version; /* 2 or 4, once the header has been read */
    bool finished;
    int64_t elements[4]; /* so far, by dimension */

    /* What is left of the section, and of its block of nodes or elements. */
    enum { HTLR_GMSH_OUTSIDE, HTLR_GMSH_NODES, HTLR_GMSH_ELEMENTS } reading;
    int64_t blocks, in_section, in_block;
    bool parametric, ghost_block;
    int64_t parameters, type, tags;

    /* Version 4 lists all the tags of a block before its coordinates. A few are kept at a time,
     * and the parser goes back in the file for the next. */
    int64_t node_tags[HTLR_GMSH_TAGS], next_tag;
    htlr_gmsh_position later_tags;

    /* The entities that hold copies of other partitions' cells: their dimension, and their tags as
     * runs. Gmsh numbers them in one run, however many there are. */
    int ghost_dim, ghost_runs;
    struct {
        int64_t first, last;
    } ghosts[HTLR_GMSH_GHOST_RUNS];
} htlr_gmsh_parser;

typedef struct htlr_gmsh_batch {
    int64_t room; /* of each array */
    int64_t node_count, element_count;
    htlr_gmsh_node *nodes;
    htlr_gmsh_element *elements;
} htlr_gmsh_batch;

/* Reads until one array is full or the parser has `finished`. Elements of a lower dimension than
 * one seen before are passed over, as are points, lines and ghost cells. */
htlr_status htlr_gmsh_parse(htlr_gmsh_parser *parser, htlr_gmsh_batch *batch);

/* The highest dimension of an element so far. */
int htlr_gmsh_top_dim(const htlr_gmsh_parser *parser);

#endif
