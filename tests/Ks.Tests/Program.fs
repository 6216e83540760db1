module internal Tests.Program

open Expecto

[<EntryPoint>]
let main arguments =
    testList
        "Ks"
        [
            DenseTests.tests
            FourierTests.tests
            SolverTests.tests
            OverlapTests.tests
            MemoryTests.tests
            GeometryTests.tests
            DispersionTests.tests
            ElectronTests.tests
            GeneratorTests.tests
            TermTests.tests
            BoundaryTests.tests
            HubbardTests.tests
            KeyTests.tests
            CorrectionTests.tests
            GroundStateTests.tests
            ScfTests.tests
            StrategyTests.tests
            PeerTests.tests
            ReaderTests.tests
            CrystalFileTests.tests
            DialectTests.tests
            FaultTests.tests
            CrossingTests.tests
            JobTests.tests
            PickTests.tests
            TaskTests.tests
            SparseTests.tests
            PexsiTests.tests
            GridTests.tests
            GalerkinTests.tests
            OrbitalTests.tests
            ExchangeTests.tests
            LocalExchangeTests.tests
            HybridOrbitalTests.tests
            MatrixFileTests.tests
            GaugeTests.tests
            WannierTests.tests
            MotionTests.tests
            PathTests.tests
            AnalysisTests.tests
            MotionJobTests.tests
            PolarizabilityTests.tests
            PhononTests.tests
            ScreeningTests.tests
            ManyBodyTests.tests
            ScalingTests.tests
            EmbeddingTests.tests
            PeelingTests.tests
            TightBindingTests.tests
            SolverJobTests.tests
            CheckpointTests.tests
            RankTests.tests
            StateTests.tests
            SeamTests.tests
            OwnTermTests.tests
            PencilTests.tests
            ModelProblemTests.tests
        ]
    |> runTestsWithCLIArgs [] arguments
