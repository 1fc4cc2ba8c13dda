htlr_add_test(corrector RANKS 1 5)
