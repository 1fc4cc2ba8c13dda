htlr_add_test(multilevel RANKS 1 3)
