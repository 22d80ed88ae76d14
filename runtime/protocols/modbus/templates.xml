<!-- The tags of common meters. Addresses are as on the wire. -->
<templates>
  <template name="sdm120" about="The Eastron SDM120, from its maker's register table. It has met no physical device.">
    <defaults type="f32" order="ABCD" base="0"/>
    <tag name="voltage" input="0" unit="V" decimals="1" description="Voltage"/>
    <tag name="current" input="6" unit="A" decimals="2" description="Current"/>
    <tag name="power" input="12" unit="W" decimals="0" description="Active power"/>
    <tag name="apparent_power" input="18" unit="VA" decimals="0" description="Apparent power"/>
    <tag name="reactive_power" input="24" unit="var" decimals="0" description="Reactive power"/>
    <tag name="power_factor" input="30" decimals="3" description="Power factor"/>
    <tag name="frequency" input="70" unit="Hz" decimals="2" description="Frequency"/>
    <tag name="energy_import" input="72" unit="kWh" decimals="2" description="Active energy taken"/>
    <tag name="energy_export" input="74" unit="kWh" decimals="2" description="Active energy given"/>
    <tag name="reactive_energy_import" input="76" unit="kvarh" decimals="2" description="Reactive energy taken"/>
    <tag name="reactive_energy_export" input="78" unit="kvarh" decimals="2" description="Reactive energy given"/>
    <tag name="demand" input="84" unit="W" decimals="0" description="Power demand"/>
    <tag name="demand_max" input="86" unit="W" decimals="0" description="Greatest power demand"/>
    <tag name="energy" input="342" unit="kWh" decimals="2" description="Total active energy"/>
    <tag name="reactive_energy" input="344" unit="kvarh" decimals="2" description="Total reactive energy"/>
  </template>
  <template name="sdm630" about="The Eastron SDM630, from its maker's register table. It has met no physical device.">
    <defaults type="f32" order="ABCD" base="0"/>
    <tag name="l1.voltage" input="0" unit="V" decimals="1" description="Voltage, L1"/>
    <tag name="l2.voltage" input="2" unit="V" decimals="1" description="Voltage, L2"/>
    <tag name="l3.voltage" input="4" unit="V" decimals="1" description="Voltage, L3"/>
    <tag name="l1.current" input="6" unit="A" decimals="2" description="Current, L1"/>
    <tag name="l2.current" input="8" unit="A" decimals="2" description="Current, L2"/>
    <tag name="l3.current" input="10" unit="A" decimals="2" description="Current, L3"/>
    <tag name="l1.power" input="12" unit="W" decimals="0" description="Active power, L1"/>
    <tag name="l2.power" input="14" unit="W" decimals="0" description="Active power, L2"/>
    <tag name="l3.power" input="16" unit="W" decimals="0" description="Active power, L3"/>
    <tag name="l1.apparent_power" input="18" unit="VA" decimals="0" description="Apparent power, L1"/>
    <tag name="l2.apparent_power" input="20" unit="VA" decimals="0" description="Apparent power, L2"/>
    <tag name="l3.apparent_power" input="22" unit="VA" decimals="0" description="Apparent power, L3"/>
    <tag name="l1.reactive_power" input="24" unit="var" decimals="0" description="Reactive power, L1"/>
    <tag name="l2.reactive_power" input="26" unit="var" decimals="0" description="Reactive power, L2"/>
    <tag name="l3.reactive_power" input="28" unit="var" decimals="0" description="Reactive power, L3"/>
    <tag name="l1.power_factor" input="30" decimals="3" description="Power factor, L1"/>
    <tag name="l2.power_factor" input="32" decimals="3" description="Power factor, L2"/>
    <tag name="l3.power_factor" input="34" decimals="3" description="Power factor, L3"/>
    <tag name="voltage" input="42" unit="V" decimals="1" description="Mean voltage to neutral"/>
    <tag name="current" input="48" unit="A" decimals="2" description="Sum of the currents"/>
    <tag name="power" input="52" unit="W" decimals="0" description="Total active power"/>
    <tag name="apparent_power" input="56" unit="VA" decimals="0" description="Total apparent power"/>
    <tag name="reactive_power" input="60" unit="var" decimals="0" description="Total reactive power"/>
    <tag name="power_factor" input="62" decimals="3" description="Total power factor"/>
    <tag name="frequency" input="70" unit="Hz" decimals="2" description="Frequency"/>
    <tag name="energy_import" input="72" unit="kWh" decimals="2" description="Active energy taken"/>
    <tag name="energy_export" input="74" unit="kWh" decimals="2" description="Active energy given"/>
    <tag name="reactive_energy_import" input="76" unit="kvarh" decimals="2" description="Reactive energy taken"/>
    <tag name="reactive_energy_export" input="78" unit="kvarh" decimals="2" description="Reactive energy given"/>
    <tag name="demand" input="84" unit="W" decimals="0" description="Power demand"/>
    <tag name="demand_max" input="86" unit="W" decimals="0" description="Greatest power demand"/>
    <tag name="l1_l2.voltage" input="200" unit="V" decimals="1" description="Voltage, L1 to L2"/>
    <tag name="l2_l3.voltage" input="202" unit="V" decimals="1" description="Voltage, L2 to L3"/>
    <tag name="l3_l1.voltage" input="204" unit="V" decimals="1" description="Voltage, L3 to L1"/>
    <tag name="neutral.current" input="224" unit="A" decimals="2" description="Current in the neutral"/>
    <tag name="energy" input="342" unit="kWh" decimals="2" description="Total active energy"/>
    <tag name="reactive_energy" input="344" unit="kvarh" decimals="2" description="Total reactive energy"/>
    <tag name="l1.energy_import" input="346" unit="kWh" decimals="2" description="Active energy taken, L1"/>
    <tag name="l2.energy_import" input="348" unit="kWh" decimals="2" description="Active energy taken, L2"/>
    <tag name="l3.energy_import" input="350" unit="kWh" decimals="2" description="Active energy taken, L3"/>
    <tag name="l1.energy_export" input="352" unit="kWh" decimals="2" description="Active energy given, L1"/>
    <tag name="l2.energy_export" input="354" unit="kWh" decimals="2" description="Active energy given, L2"/>
    <tag name="l3.energy_export" input="356" unit="kWh" decimals="2" description="Active energy given, L3"/>
  </template>
  <template name="pzem-004t" about="The Peacefair PZEM-004T 3.0, from its maker's register table. It has met no physical device.">
    <defaults order="CDAB" base="0"/>
    <tag name="voltage" input="0" unit="V" factor="0.1" description="Voltage"/>
    <tag name="current" input="1" unit="A" type="u32" factor="0.001" description="Current"/>
    <tag name="power" input="3" unit="W" type="u32" factor="0.1" description="Active power"/>
    <tag name="energy" input="5" unit="kWh" type="u32" factor="0.001" description="Active energy"/>
    <tag name="frequency" input="7" unit="Hz" factor="0.1" description="Frequency"/>
    <tag name="power_factor" input="8" factor="0.01" description="Power factor"/>
    <tag name="alarm" input="9" on="0xFFFF" off="0" description="The power is above its threshold"/>
  </template>
</templates>
