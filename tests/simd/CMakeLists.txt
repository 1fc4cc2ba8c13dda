htlr_add_test(bands)
