module internal Tests.PeerTests
let tests = Expecto.Tests.testList "x" []
