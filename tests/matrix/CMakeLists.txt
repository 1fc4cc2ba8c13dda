htlr_add_test(limits RANKS 3)
# Every rank of a sanitized run takes a second to start.
if(HTLR_SANITIZE)
  htlr_add_test(properties RANKS 1 2)
  htlr_add_test(ranks RANKS 3 8)
else()
  htlr_add_test(properties RANKS 1 2 5)
  htlr_add_test(ranks RANKS 2 3 4 5 6 7 8 13 28)
endif()
