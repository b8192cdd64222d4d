plot_ttt = None
