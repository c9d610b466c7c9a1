"""One HTML file that presents a result: the words, figures, tables and network, and the page that holds them."""
