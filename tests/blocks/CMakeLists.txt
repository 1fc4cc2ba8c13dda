htlr_add_test(backends RANKS 1 3)
