/* One rank's share of a matrix: its stages, their relays and their work space. */
#ifndef HTLR_MATRIX_SHARE_H
#define HTLR_MATRIX_SHARE_H

#include "matrix/internal.h"

htlr_seat htlr_seat_of(const htlr_matrix *matrix, int rank);

/* Local. The stages of any rank of the matrix's partition, without their data. */
htlr_status htlr_lay_out_share(const htlr_matrix *matrix, const htlr_scheme *scheme, int rank,
                               htlr_share *share);

/* The halos, the lineages and the correction's halo, by number. NULL after the last. */
htlr_relay *htlr_share_relay(const htlr_matrix *matrix, htlr_share *share, int i);

/* What a share takes, work space apart. `scheme` is NULL once it is built. */
double htlr_share_bytes(const htlr_matrix *matrix, const htlr_scheme *scheme,
                        const htlr_share *share);

/* One level's part of that. The last has all that belongs to no level. */
double htlr_level_bytes(const htlr_matrix *matrix, const htlr_scheme *scheme,
                        const htlr_share *share, int level);

/* What its work space would take. The stages have to be bound again afterwards. */
double htlr_workspace_bytes(const htlr_matrix *matrix, htlr_share *share, int channels);

/* Binds the matrix's own work space for a batch of channels. Collective when it has to grow. */
htlr_status htlr_prepare_workspace(htlr_matrix *matrix, int channels);

#endif
