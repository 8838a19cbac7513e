use clockhand::policy::AnyPolicy;

fn error(text: &str) -> String {
    text.parse::<AnyPolicy>().unwrap_err().to_string()
}

#[test]
fn case_and_spaces_do_not_matter() {
    let policy: AnyPolicy = " LRU-K : K = 3:History=0.5".parse().unwrap();
    assert_eq!((policy.to_string().as_str(), policy.name()), ("lru-k:k=3:history=0.5", "lru-k"));
    assert_eq!(AnyPolicy::default().to_string(), "auto");
}

#[test]
fn errors_list_what_would_be_right() {
    assert!(AnyPolicy::NAMES.iter().all(|name| error("lur").contains(name)));
    assert_eq!(error("2q:k=1"), r#"policy 2q has no option "k"; its options are kin, kout"#);
    assert_eq!(error("lru:k=1"), r#"policy lru has no option "k"; it takes none"#);
    assert_eq!(
        error("lru-k:k=0"),
        r#"option k of lru-k takes whole numbers from 1 to 1000, not "0""#
    );
    assert_eq!(error("2q:kin=nan"), r#"option kin of 2q takes values from 0 to 1, not "nan""#);
    assert_eq!(error("lru-k:k=2:k=3"), "option k of lru-k is given twice");
    assert!(error("\u{1b}[2J").starts_with(r#"unknown policy "\u{1b}[2j""#));
}

#[test]
fn the_documented_defaults_are_the_real_ones() {
    let victims = |text: &str| {
        let mut cache = clockhand::CacheMap::with_policy(20, text.parse::<AnyPolicy>().unwrap());
        let keys: String = (0..3000_u64)
            .map(|at| char::from(48 + (clockhand::internal::mix(at) % (1 + at % 70)) as u8))
            .collect();
        crate::feed(&mut cache, &keys)
    };
    for info in AnyPolicy::CATALOG {
        for option in info.options.iter().filter(|option| !option.default.contains(' ')) {
            assert_eq!(
                victims(&format!("{}:{}={}", info.name, option.name, option.default)),
                victims(info.name),
                "{}",
                option.name
            );
        }
    }
}

#[test]
fn a_policy_costs_the_same_however_many_there_are() {
    assert!(size_of::<AnyPolicy>() <= 5 * size_of::<usize>());
}
