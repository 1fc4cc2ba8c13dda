htlr_add_test(builtin)
