//! What must hold of advice on random networks.

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

proptest! {
    #![proptest_config(ProptestConfig { cases: 12, rng_seed: RngSeed::Fixed(6), failure_persistence: None, max_shrink_iters: 0, ..ProptestConfig::default() })]

    /// Every leader and placement is as good as today's, until noise far above the threshold is added.
    #[test]
    fn stationary_noise_around_a_tie_fires_nothing(seed: u64, base in 20.0..200.0, noise in 1.0..15.0, spikes in 0.0..0.2) {
        let (rng, mut scene) = (&mut fastrand::Rng::with_seed(seed), Scene::new(&[0.0; 4], ONE_PROTOCOL));
        let mut tempted = 0;
        for _ in 0..120 {
            for (a, b) in (0..4).flat_map(|a| (0..4).map(move |b| (a, b))) {
                scene.rtts[a][b] = base + noise * rng.f64() + if rng.f64() < spikes { 300.0 } else { 0.0 };
            }
            scene.step();
            tempted += usize::from(scene.option(Kind::Placement).gain_ms > 0.0);
        }
        prop_assert!(tempted > 25);
        prop_assert_eq!(scene.episodes(), []);
    }

    #[test]
    fn no_recommendation_breaks_a_constraint(seed: u64, moves in 1..3_usize, cap in 150.0..400.0, failure_cap in 150.0..500.0) {
        let settings = format!(
            "sites.d.region = 'one'\nsites.b.region = 'one'\n[advice]\nhold = '1m'\nexclude = ['f']\nrequire = ['c']\n\
             leaders = ['a', 'b', 'd']\nmax_moves = {moves}\nmax_client_latency_ms = {cap}\nmax_failure_latency_ms = {failure_cap}"
        );
        let (rng, mut scene) = (&mut fastrand::Rng::with_seed(seed), Scene::new(&[0.0; 6], &settings));
        scene.lost[4] = rng.u32(0..2) * 3;
        for _ in 0..4 {
            (0..6).flat_map(|a| (0..a).map(move |b| (a, b))).for_each(|(a, b)| scene.set(a, b, 5.0 + rng.f64() * 150.0));
            for _ in 0..8 {
                scene.step();
                // A cap that today's deployment breaks is eased to where that stands.
                let today = scene.report.current.as_ref().unwrap();
                let cap = today.clients.iter().map(|client| client.latency_ms).fold(cap, f64::max);
                let failure_cap = today.failures.iter().filter_map(|failure| failure.latency_ms).fold(failure_cap, f64::max);
                for option in scene.report.recommendations.iter().filter(|option| !option.steps.lines().is_empty()) {
                    let has = |site: &str| option.layout.replicas.iter().any(|replica| replica == site);
                    let broken = [!has("c"), has("f"), has("b") && has("d"), has("e") && scene.lost[4] > 0];
                    prop_assert_eq!(broken, [false; 4]);
                    prop_assert!(["a", "b", "c"].into_iter().filter(|site| !has(site)).count() <= moves);
                    prop_assert!(option.layout.leader.as_deref().is_none_or(|leader| "abd".contains(leader)));
                    prop_assert!(option.clients.iter().all(|client| client.latency_ms <= cap + 1e-6));
                    prop_assert!(option.failures.iter().all(|failure| failure.latency_ms.is_some_and(|ms| ms <= failure_cap + 1e-6)));
                }
            }
        }
    }
}
