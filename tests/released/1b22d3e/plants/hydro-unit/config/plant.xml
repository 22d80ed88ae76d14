<!-- A generating unit of a hydroelectric plant on WorldFIP: Tables 3 to 5 of the paper that ../README.md names.
     It is for `vigia plan`. Vigia has no WorldFIP driver. -->
<plant name="Hydro unit" version="1">
  <logs path="../logs"/>
  <links>
    <worldfip name="unit" rate="2.5Mb/s" turnaround="10us">
      <station name="AAA000">
        <periodic period="10ms" count="4"/>
        <urgent deadline="50ms" count="12"/>
      </station>
      <station name="A001">
        <periodic period="10ms" count="1"/>
        <periodic period="60ms" count="3"/>
        <urgent deadline="50ms" count="6"/>
        <normal deadline="100ms" count="1"/>
      </station>
      <station name="A002">
        <periodic period="10ms" count="3"/>
        <periodic period="20ms" count="3"/>
        <periodic period="60ms" count="13"/>
        <periodic period="300ms" count="16"/>
        <urgent deadline="50ms" count="4"/>
        <normal deadline="100ms" count="3"/>
      </station>
      <station name="A003">
        <periodic period="10ms" count="1"/>
        <periodic period="60ms" count="3"/>
        <urgent deadline="50ms" count="2"/>
        <normal deadline="100ms" count="1"/>
      </station>
      <station name="A004">
        <periodic period="10ms" count="1"/>
        <urgent deadline="50ms" count="1"/>
        <normal deadline="100ms" count="1"/>
      </station>
      <station name="A005">
        <periodic period="10ms" count="1"/>
        <urgent deadline="50ms" count="1"/>
        <normal deadline="100ms" count="1"/>
      </station>
      <station name="A006">
        <periodic period="10ms" count="1"/>
        <periodic period="60ms" count="4"/>
        <urgent deadline="50ms" count="1"/>
        <normal deadline="100ms" count="1"/>
      </station>
      <station name="A007">
        <periodic period="10ms" count="1"/>
        <periodic period="60ms" count="5"/>
        <urgent deadline="50ms" count="3"/>
        <normal deadline="100ms" count="1"/>
      </station>
    </worldfip>
  </links>
</plant>
