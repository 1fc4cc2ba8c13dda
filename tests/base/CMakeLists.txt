htlr_add_test(arena)
