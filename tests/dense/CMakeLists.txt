htlr_add_test(dense RANKS 1 4)
set_property(TEST dense.1 APPEND PROPERTY LABELS stack)
