"""The scoring stage: turns an analysed cycle into the result that is archived."""
