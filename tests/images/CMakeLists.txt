htlr_add_test(images)
