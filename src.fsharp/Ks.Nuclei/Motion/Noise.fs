/// Random numbers that depend only on a seed and a step, so that any step can be taken again alike.
module internal Ks.Nuclei.Noise

open System

/// The finalizer of SplitMix64.
let inline private mix (key: uint64) : uint64 =
    let a = (key ^^^ (key >>> 30)) * 0xBF58476D1CE4E5B9UL
    let b = (a ^^^ (a >>> 27)) * 0x94D049BB133111EBUL
    b ^^^ (b >>> 31)

/// Standard normal numbers, by the method of Box and Muller.
let normals (seed: int) (step: int) (count: int) : float[] =
    let start, result = mix (mix (uint64 (uint32 seed) + 1UL) + uint64 (uint32 step)), Array.zeroCreate<float> count
    let inline uniform (index: int) =
        (float (mix (start + uint64 index * 0x9E3779B97F4A7C15UL) >>> 11) + 0.5) / 9007199254740992.0
    for i in 0..2 .. count - 1 do
        let radius, struct (sine, cosine) = sqrt (-2.0 * log (uniform i)), Math.SinCos(2.0 * Math.PI * uniform (i + 1))
        result[i] <- radius * cosine
        if i + 1 < count then
            result[i + 1] <- radius * sine
    result
