from leoctl.main import main

main()
