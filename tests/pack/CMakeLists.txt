htlr_add_test(fold)
